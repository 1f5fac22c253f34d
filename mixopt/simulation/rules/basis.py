"""Basis functions of a state's numbers, in which values and advantages are fitted by least squares.

With each number standardised to z, the basis has

- the constant, each z, and the products of two;
- steps 1[z > t], at each value t of a number that has few, and otherwise at some quantiles;
- for a number that is often at its least, as an empty queue is, that event times each z;
- squared hinges max(0, wᵀz + b)², for random w and b.
"""

from __future__ import annotations

import numpy as np

from mixopt._arrays import Floats

# Heuristic choices. The time of a fit grows with the square of the number of functions.
_MOST_PRODUCTS = 80
_MOST_STEPS = 64
_MOST_BOUNDARY_PRODUCTS = 80
_HINGES = 40
_OFTEN = 0.02  # the share of the states from which a number counts as often at its least


class Basis:
    """A basis that suits the (states, numbers) `table`. `rng` makes its random choices."""

    def __init__(self, table: Floats, rng: np.random.Generator) -> None:
        self._lowest = table.min(axis=0)
        self._highest = table.max(axis=0)
        self._varying = np.flatnonzero(self._lowest < self._highest)
        varying = table[:, self._varying]
        self._mean = varying.mean(axis=0)
        self._deviation = varying.std(axis=0)
        count = len(self._varying)

        self._products = _at_most(np.column_stack(np.triu_indices(count)), _MOST_PRODUCTS, rng)
        steps = [
            (number, threshold)
            for number, column in enumerate(varying.T)
            for threshold in _thresholds(column, max(_MOST_STEPS // count, 1))
        ]
        self._step_numbers = np.array([number for number, _ in steps], dtype=np.int64)
        self._step_thresholds = np.array([threshold for _, threshold in steps])
        is_often_least = (varying == self._lowest[self._varying]).mean(axis=0) >= _OFTEN
        boundary_pairs = np.argwhere(is_often_least[:, None] & ~np.eye(count, dtype=bool))
        self._boundary_products = _at_most(boundary_pairs, _MOST_BOUNDARY_PRODUCTS, rng)
        self._hinge_directions = rng.normal(size=(_HINGES, count)) / np.sqrt(max(count, 1))
        self._hinge_offsets = rng.normal(size=(_HINGES, 1))

    def at(self, table: Floats) -> Floats:
        """(functions, states): the basis in a table's states. The first row is the constant."""
        varying = np.ascontiguousarray(table.clip(self._lowest, self._highest)[:, self._varying].T)
        standard = (varying - self._mean[:, None]) / self._deviation[:, None]
        is_least = varying == self._lowest[self._varying, None]
        hinges = np.maximum(self._hinge_directions @ standard + self._hinge_offsets, 0.0)
        rows = [
            np.ones((1, len(table))),
            standard,
            standard[self._products[:, 0]] * standard[self._products[:, 1]],
            varying[self._step_numbers] > self._step_thresholds[:, None],
            is_least[self._boundary_products[:, 0]] * standard[self._boundary_products[:, 1]],
            hinges * hinges,
        ]
        return np.concatenate(rows)


def _thresholds(column: Floats, most: int) -> Floats:
    """At most so many values of a number at which a function may step, the least among them."""
    values = np.unique(column)
    if len(values) > most + 1:
        values = np.unique(np.quantile(column, np.linspace(0, 1, most + 1), method="lower"))
    return values[:-1]


def _at_most(rows: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """The rows, or so many of them at random."""
    return rows if len(rows) <= count else rng.choice(rows, count, replace=False)
