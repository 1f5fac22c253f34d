"""The glossary at the end of a report. Each policy class brings the meaning of its key."""

import re

from mixopt.analysis.registry import policy_classes

_COST_TERMS = {
    "per step": "The long-run average or, under a discount γ, 1 − γ times the discounted sum.",
    "per unit time": "The long-run average over time or, under a discount rate β, β times the "
    "discounted sum.",
    "total": "The expected sum over an episode, until a terminal state.",
    "discounted sum": "The expected sum of all costs, each weighed by γ to the power of its "
    "step, or by exp(−βt) for its time t.",
    "base policy": "One of the policies that you gave.",
    "error": "A proved limit on how far the figure is from the policy's true one.",
    "bound": "A proved limit on what any policy of the class can reach.",
    "gap": "How far the result may still be from the best, as a share of its cost.",
    "cells": "The parts into which the search cut the class, to bound each.",
    "visits": "The share of its time that the new policy spends in a state. Under total cost, "
    "how often it comes there in an episode.",
    "gain": "The improvement on the best base policy. As a percentage, it is a share of the "
    "improvement that the best of all policies makes.",
    "of cost": "The gain as a share of the best base policy's cost.",
    "of reward": "The gain as a share of the best base policy's reward.",
    "claimed gain": "The gain in the estimated model, whose errors the policy has exploited.",
    "held-out gain": "The gain on data that did not choose the policy, with its 95% interval.",
    "uncovered": "The share of its steps that a policy spends on actions with too few tries.",
    "proved": "No policy of the class is better.",
}
_SOLVER_TERMS = {
    "theta": "θ, the coefficients of the dual combination. They sum to 1 and may be negative.",
    "violation": "U, the total of the negative frequencies in the dual combination.",
    "penalty": "H, the price of a unit of violation.",
    "radius": "S, the limit on the length of θ.",
    "L": "The surrogate: the dual combination's predicted cost, plus H times U.",
    "log loss": "The mean of −log of the chance that the classifier gives the true policy.",
    "smoothing": "Visits added to every state, so that rare states do not sway the result.",
}


def terms_in(text: str) -> list[tuple[str, str]]:
    """The (term, meaning) pairs for the terms that occur in the text as whole words."""
    classes = policy_classes().values()
    class_terms = {entry.key: entry.meaning for entry in classes if entry.meaning}
    meanings = _COST_TERMS | class_terms | _SOLVER_TERMS
    return [
        (term, meaning)
        for term, meaning in meanings.items()
        if re.search(rf"\b{re.escape(term)}\b", text)
    ]
