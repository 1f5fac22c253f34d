"""`read_mdp` and `write_mdp`.

Every format is first parsed into a `Listing` of transitions. The options that all formats share
are applied to that.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from mixopt._arrays import Ints
from mixopt.chains.criterion import Total, criterion_of
from mixopt.errors import InputError, note
from mixopt.inputs.checks import check_discount
from mixopt.inputs.estimated_parts import ObservedRows
from mixopt.inputs.labels import first_labels, suggest_label
from mixopt.inputs.listing import MAX_PAIRS, Listing
from mixopt.inputs.observations import DEFAULT_MIN_COUNT, DEFAULT_PRIOR
from mixopt.inputs.reachability import paying_for_goals
from mixopt.inputs.uniformisation import check_discount_rate, uniformised_parts
from mixopt.io.formats import parse_model
from mixopt.io.model_table import find_model_table, table_listing, write_model_table
from mixopt.io.packing import PathLike
from mixopt.io.program_texts import is_program
from mixopt.io.tables.cells import as_read_back
from mixopt.io.tables.labels import locate_labels
from mixopt.io.tables.origin import Origin, Tabular
from mixopt.io.tools.choices import RewardOptions
from mixopt.io.tools.conditions import states_meeting
from mixopt.io.tools.programs import build_program
from mixopt.io.unread_formats import refuse_unread_format
from mixopt.problems.mdp import MDP, require_mdp


def read_mdp(
    path: Tabular,
    *,
    discount: float | Literal["stated"] | None = "stated",
    initial: ArrayLike | Hashable | None = None,
    reward_model: str | None = None,
    maximise: bool | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str] | None = None,
    terminal: str | Sequence[str] | None = None,
    other_costs: Sequence[str] = (),
    discount_rate: float | Literal["stated"] | None = "stated",
    prior: float | None = None,
    min_count: int | None = None,
    constants: Mapping[str, bool | float | str] | None = None,
    reach: str | Sequence[str] | None = None,
) -> MDP:
    """Read a model from a table, a model checker's file, Cassandra's or a plug-in's format.

    Model checkers' files are Storm's DRN, PRISM's .tra and, with the extra `storm`, programs in the
    PRISM language or JANI. The format is recognised by content. A table has a row for each
    transition, and the columns state, action, next_state, probability, and cost or reward. It may
    instead give counts or rates, or durations too; docs/formats.md has their columns.

    Args:
        path: The file, which may be open already, or a pandas or polars frame.
        discount: γ, None for long-run average cost, or 1 for the expected total. It may be left
            out for a file that states one, as those in Cassandra's format do.
        initial: A state's label, or probabilities in the order of the model's `states`. By default
            it is the file's initial distribution, or else uniform.
        reward_model: Which of Storm's or PRISM's reward models to use, if there are several.
        maximise: Whether that model's numbers are rewards. By default they are costs, unless its
            name contains "reward".
        encoding: For text in a legacy code page other than Windows-1252.
        sheet: The name of a workbook's sheet. By default it is the one that has the columns.
        columns: Your headings for the columns, as in `{"state": "from", "next_state": "to"}`.
        terminal: For a model checker's file, the states that end the episode: a label such as
            "goal", or an expression such as "x=3 & !done". With several, the states of any do.
        other_costs: Further columns, or reward models, that a `Budget` can then name as its cost.
        discount_rate: For a table of rates, β as in `MDP.from_rates`, in place of `discount`.
        prior: For a table of counts, as in `MDP.from_log`.
        min_count: For a table of counts, as in `MDP.from_log`.
        constants: For a program, the values of its undefined constants, as in `{"K": 2}`.
        reach: Goal states, named as for `terminal`. A policy's total is then its probability of
            reaching one before any terminal state. It is maximised unless `maximise` is false.

    Returns:
        The model, with the file's labels for its states and actions.

    Raises:
        InputError: If the file cannot be read or is not a valid model, or if an option does not
            fit it. The message names the line where there is one.

    Examples:
        >>> mdp = mixopt.read_mdp("examples/data/machine.csv", discount=0.9)
        >>> mdp.states
        ('new', 'worn', 'frail', 'broken')
    """
    if not isinstance(discount, str) or discount != "stated":
        check_discount(discount)
    origin = Origin.of(path, encoding, sheet, columns)
    if isinstance(other_costs, str):
        other_costs = [other_costs]
    endings = _conditions(terminal, "terminal")
    goals = _conditions(reach, "reach")
    if reach is not None:
        discount = _check_reach_options(goals, discount, discount_rate, reward_model)
    rewards = RewardOptions(reward_model, maximise, other_costs, is_needed=reach is None)
    listing = _read_listing(origin, rewards, constants, [*endings, *goals])
    if isinstance(listing, ObservedRows):
        if terminal is not None or discount_rate != "stated":
            raise InputError(f"{origin.name} has counts, so it takes no terminal or discount_rate.")
        parts = listing.parts(
            _choose_discount(discount, None, origin.name),
            resolve_initial(initial, listing.states, origin.name),
            DEFAULT_PRIOR if prior is None else prior,
            DEFAULT_MIN_COUNT if min_count is None else min_count,
        )
        return MDP.from_parts(*parts)
    if prior is not None or min_count is not None:
        raise InputError(f"{origin.name} has no column count, so it takes no prior or min_count.")
    _check_size(listing, origin.name)
    final_states = _states_meeting_any(endings, listing, origin.name)
    if endings:
        listing = listing.ending_at(final_states)
    start = resolve_initial(initial, listing.states, origin.name)
    if goals:
        return _reaching(listing, goals, maximise, start, origin.name)
    if listing.cost_rates is not None:
        chosen_rate = _choose_discount_rate(discount, discount_rate, origin.name)
        return MDP.from_parts(*uniformised_parts(listing, chosen_rate, start))
    if discount_rate != "stated":
        raise InputError(f"{origin.name} has no rates, so it takes discount= (--discount G).")
    chosen_discount = _choose_discount(discount, listing.discount, origin.name)
    mdp = MDP.from_parts(*listing.parts(chosen_discount, start))
    # Storm closes a program's deadlocks unasked, while an explicit file states its own dead ends.
    if endings and mdp.dynamics.is_total and is_program(origin.text):
        _note_other_ends(mdp, final_states, origin.name)
    return mdp


def write_mdp(path: PathLike, mdp: MDP) -> None:
    """Write a model as a table with a row for each transition.

    A table has no place for the discount or the initial distribution. `save_problem` keeps those.

    Args:
        path: The file: .csv, .tsv, .xlsx or .parquet, which .gz, .bz2 or .xz may follow.
        mdp: The model.

    Raises:
        InputError: If the file cannot be written, or two labels would look the same in it.

    Examples:
        >>> mdp = mixopt.read_mdp("examples/data/machine.csv", discount=0.9)
        >>> mixopt.write_mdp("machine.tsv", mdp)
        >>> mixopt.read_mdp("machine.tsv", discount=0.9).shape
        (4, 3)
    """
    require_mdp(mdp)
    write_model_table(path, mdp)
    if mdp.layout.other_costs:
        note(
            f"{path} leaves out the costs {list(mdp.layout.other_costs)}. save_problem keeps them."
        )
    data = mdp.layout.observations
    if data is not None and (data.prior, data.min_count) != (DEFAULT_PRIOR, DEFAULT_MIN_COUNT):
        note(
            f"{path} has only the counts. Read it with prior={data.prior:g} and "
            f"min_count={data.min_count}."
        )


def _conditions(given: Any, option: str) -> list[str]:
    """The labels or expressions that were given as the `option` terminal or reach."""
    if given is None:
        return []
    is_several = isinstance(given, Iterable) and not isinstance(given, str)
    conditions = list(given) if is_several else [given]
    for condition in conditions:
        if not isinstance(condition, str):
            raise InputError(f"{option}= takes texts: {condition!r} is no label or expression.")
    return conditions


def _check_reach_options(
    goals: list[str], discount: Any, discount_rate: Any, reward_model: str | None
) -> float:
    """Refuse the options that contradict `reach`, and return the discount, which is 1."""
    if not goals:
        raise InputError("reach= names no label and no expression.")
    if reward_model is not None:
        raise InputError("Pass one of reach= (--reach) and reward_model= (--reward-model).")
    if discount_rate != "stated":
        raise InputError("The probability of reaching a goal takes no discount_rate=.")
    if discount not in ("stated", Total.discount):
        raise InputError(
            "The probability of reaching a goal is a total: pass discount=1 (--total)."
        )
    return Total.discount


def _read_listing(
    origin: Origin,
    rewards: RewardOptions,
    constants: Mapping[str, Any] | None,
    conditions: list[str],
) -> Listing | ObservedRows:
    """Parse the file. For a program, Storm also finds the states that meet the `conditions`."""
    text = origin.text
    if constants is not None and not isinstance(constants, Mapping):
        raise InputError(f'constants must be a mapping such as {{"K": 2}}, found {constants!r}.')
    if constants and not is_program(text):
        raise InputError(
            f"{origin.name} is not in the PRISM language or JANI, so has no constants."
        )
    listing = parse_model(text, origin.name, rewards)
    if listing is not None:
        return listing
    if is_program(text):
        return build_program(text, origin.name, constants or {}, conditions, rewards)
    refuse_unread_format(text, origin.name)
    table = find_model_table(origin)
    if not rewards.is_needed:
        raise InputError(f"{origin.name} is a table, which has no labels for reach= (--reach).")
    if rewards.name is not None or rewards.maximise is not None:
        raise InputError(
            f"{origin.name} is a table, whose column name says cost or reward. "
            "A reward model and its direction can only be chosen for Storm's or PRISM's files."
        )
    return table_listing(table, rewards.other_costs)


def _check_size(listing: Listing, source: str) -> None:
    state_count = len(listing.states)
    action_count = len(listing.actions)
    if state_count * action_count > MAX_PAIRS:
        raise InputError(
            f"{source} has {state_count:,} states and {action_count:,} distinct actions; the limit "
            f"on their product is {MAX_PAIRS:,}. Use the same action labels in different states."
        )


def _states_meeting_any(conditions: list[str], listing: Listing, source: str) -> Ints:
    """The positions of the states that meet one of the conditions."""
    meets = np.zeros(len(listing.states), dtype=bool)
    for condition in conditions:
        meets[states_meeting(condition, listing, source)] = True
    return np.flatnonzero(meets)


def _note_other_ends(mdp: MDP, final_states: Ints, source: str) -> None:
    """Warn if an episode can stop paying for ever elsewhere than in the `final_states`."""
    is_other_end = mdp.dynamics.terminal & mdp.dynamics.reachable
    is_other_end[final_states] = False
    is_other_end[mdp.layout.given_state_count :] = False
    if is_other_end.any():
        note(
            f"{source}: from state {mdp.states[int(is_other_end.argmax())]!r} no terminal state is "
            "reached, and nothing more is paid. An episode ends there too, with a finite total, "
            "where Storm and PRISM would give ∞. If that is meant, add it to terminal=."
        )


def _reaching(
    listing: Listing, conditions: list[str], maximise: bool | None, start: Any, source: str
) -> MDP:
    """The model whose total is the probability of reaching a state that meets any condition."""
    goals = _states_meeting_any(conditions, listing, source)
    if not len(goals):
        note(f"No state of {source} is a goal, so every policy's probability is 0.")
    if maximise is None:
        maximise = True
        note(
            f"{source}: the probability of reaching the goal is maximised. Say which you mean with "
            "maximise= (--maximise or --minimise)."
        )
    paying = paying_for_goals(listing, goals, maximise=maximise, from_goal=False)
    mdp = MDP.from_parts(*paying.parts(Total.discount, start))
    if not mdp.initial[goals].any():
        return mdp
    paying = paying_for_goals(listing, goals, maximise=maximise, from_goal=True)
    return MDP.from_parts(*paying.parts(Total.discount, start))


def _choose_discount(
    requested: float | Literal["stated"] | None, stated: float | None, source: str
) -> float | None:
    """The caller's criterion, or else the file's. `stated` is None if the file has none."""
    if requested == "stated":
        if stated is None:
            raise InputError(
                f"{source} does not say how costs add up. Pass discount= (--discount G); None "
                "(--average) gives the long run, and 1 (--total) whole episodes."
            )
        return stated
    if stated is not None and stated != requested:
        note(f"{source} states the discount {stated:g}, which is not the one in use.")
    return requested


def _choose_discount_rate(
    discount: float | Literal["stated"] | None,
    discount_rate: float | Literal["stated"] | None,
    source: str,
) -> float | None:
    """The criterion of a model with rates, from whichever of the two arguments was given."""
    if discount == "stated" and discount_rate != "stated":
        return check_discount_rate(discount_rate)
    if discount != "stated" and discount_rate == "stated":
        criterion = criterion_of(discount)
        if criterion.is_long_run:
            return None
        if not criterion.is_per_step:
            return 0.0
    raise InputError(
        f"{source} has rates. Pass one of discount_rate= (--discount-rate B), discount=None "
        "(--average) for the long run, and discount=1 (--total) for whole episodes."
    )


def resolve_initial(initial: Any, states: Sequence[Hashable], source: str) -> Any:
    """The state that `initial` names, also by its text in the file. Probabilities pass through."""
    if initial is None or isinstance(initial, range) or not isinstance(initial, Hashable):
        return initial
    [position] = locate_labels([as_read_back(initial)], states, "state")
    if position >= 0:
        return states[position]
    if isinstance(initial, tuple):  # it may hold probabilities
        return initial
    raise InputError(
        f"The initial state {initial!r} is not in {source}, whose states are "
        f"{first_labels(states)}.{suggest_label(initial, states)}"
    )
