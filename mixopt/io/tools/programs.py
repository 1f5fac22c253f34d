"""Programs in the PRISM language, and JANI models. Storm parses and builds them, through stormpy.

A *program* is either of the two: it describes a model by variables and guarded commands. Storm
always builds all its reachable states, so that they do not depend on which of them end an episode.
A *condition* is the name of a label, or an expression such as `s1=12 & "done"`.
"""

from __future__ import annotations

import importlib
import re
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import Any

from mixopt.errors import InputError
from mixopt.inputs.listing import Listing
from mixopt.io.program_texts import PRISM_COMMENT, PRISM_MODEL_TYPE, is_jani
from mixopt.io.tools.choices import RewardOptions
from mixopt.io.tools.conditions import fully_bracketed
from mixopt.io.tools.storm_models import listing_of, marked_states

MAX_STATES = 10**7

_BUILT_IN_LABELS = ("init", "deadlock")
_OUT_OF_RANGE = "out_of_bounds"  # Storm's label of its one state with a variable out of range


def build_program(
    text: str,
    source: str,
    constants: Mapping[str, Any],
    conditions: Sequence[str],
    rewards: RewardOptions,
) -> Listing:
    """The transitions of the program `text`, which was read from the file `source`.

    Args:
        text: A PRISM program or a JANI model.
        source: Its name in messages.
        constants: Values, or their texts, for the constants that the program leaves undefined.
        conditions: The listing's `marks` will have the states that meet each, under its text.
        rewards: The reward models to take.
    """
    stormpy = _import_stormpy(source)
    with _quietly(stormpy):
        with _as_input_errors(stormpy, source):
            program = _parse(stormpy, text)
            _check_model_type(program, source)
            definitions = _definitions(program, constants, source)
            program, _ = stormpy.instantiate_constants(program, definitions)
        describe = _describe_jani if is_jani(text) else _describe_prism
        labels, variables = describe(program)
        formulas = {
            condition: _parse_condition(stormpy, program, condition, labels, source)
            for condition in conditions
        }
        with _as_input_errors(stormpy, source):
            model = _build(stormpy, program, list(formulas.values()), source)
            _check_ranges(model, variables, source)
            marks = {}
            for condition, formula in formulas.items():
                result = stormpy.model_checking(model, formula)
                marks[condition] = marked_states(result.get_truth_values_vector())
    return listing_of(model, variables, marks, rewards, source)


def _import_stormpy(source: str) -> Any:
    try:
        stormpy = importlib.import_module("stormpy")
    except ImportError:
        stormpy = None
    if not hasattr(stormpy, "instantiate_constants"):  # it came with version 2
        raise InputError(
            f"{source} is in the PRISM language or JANI, which needs stormpy 2.0 or later. "
            'In a clone, install the extra: pip install ".[storm]". Or else: pip install stormpy'
        )
    return stormpy


@contextmanager
def _quietly(stormpy: Any) -> Iterator[None]:
    """Keep Storm's log off the standard output. Its errors arrive as exceptions too."""
    log_level = stormpy.developer.get_log_level()
    stormpy.developer.set_log_level(stormpy.developer.LogLevel.OFF)
    try:
        yield
    finally:
        stormpy.developer.set_log_level(log_level)


@contextmanager
def _as_input_errors(stormpy: Any, place: str, advice: str = "") -> Iterator[None]:
    """Turn Storm's errors into an `InputError` about this `place`."""
    try:
        yield
    except InputError:
        raise
    except (RuntimeError, ValueError, IndexError, stormpy.exceptions.StormError) as error:
        reason = re.sub(r"^\w+Exception: ", "", str(error))
        # A syntax error ends with the line itself, and a caret on the next one.
        reason = " ".join(reason.strip().removesuffix("^").split())
        if "single initial state" in reason:  # it means that there is none
            advice = " Check that the initial values are within their ranges, and can all hold."
        raise InputError(f"{place}: Storm says: {reason[:400].rstrip('.')}.{advice}") from None


def _parse(stormpy: Any, text: str) -> Any:
    if is_jani(text):
        return stormpy.parse_jani_model_from_string(text, property_filter=set())[0]
    # Storm knows no block comments. The lines are kept, since its messages count them.
    text = re.sub(PRISM_COMMENT, lambda comment: " " + "\n" * comment[0].count("\n"), text)
    if not re.search(PRISM_MODEL_TYPE, text):
        text = "mdp " + text  # PRISM's default, which Storm lacks
    with tempfile.TemporaryDirectory() as folder:  # the text may come from a packed or open file
        path = Path(folder, "model.prism")
        path.write_text(text + "\n", encoding="utf-8")
        # Simplifying would remove the variables that never change.
        return stormpy.parse_prism_program(path, prism_compatibility=True, simplify=False)


def _check_model_type(program: Any, source: str) -> None:
    model_type = program.model_type.name
    if model_type not in ("MDP", "DTMC"):
        raise InputError(f"{source} holds a {model_type}; only an MDP or a DTMC can be read.")


def _definitions(program: Any, constants: Mapping[str, Any], source: str) -> str:
    """The user's constants in Storm's form "K=2,p=1/10", once they are known to fit the program."""
    undefined = {constant.name: constant for constant in program.constants if not constant.defined}
    for name in constants:
        if name not in undefined:
            raise InputError(
                f"{source} does not leave a constant {name!r} undefined; it leaves "
                f"{list(undefined)}."
            )
    missing = [name for name in undefined if name not in constants]
    if missing:
        raise InputError(
            f"{source} leaves the constants {missing} undefined. Give them with constants= "
            f"(--constant {missing[0]}=VALUE)."
        )
    return ",".join(
        f"{name}={_literal(undefined[name].type, value, name)}" for name, value in constants.items()
    )


def _literal(constant_type: Any, value: Any, name: str) -> str:
    """A constant's value as Storm's text. A float counts as the decimal that it prints as."""
    text = str(value).strip().lower()
    if constant_type.is_boolean:
        if text not in ("true", "false"):
            raise InputError(f"The constant {name} must be true or false, found {value!r}.")
        return text
    kind = "a whole number" if constant_type.is_integer else "a number"
    error = InputError(f"The constant {name} must be {kind}, found {value!r}.")
    if re.search(r"e[+-]?\d{4}", text):  # its digits would take long to write out
        raise error
    try:
        number = Fraction(text)
    except (ValueError, ZeroDivisionError):
        raise error from None
    if constant_type.is_integer and number.denominator != 1:
        raise error
    return str(number)


def _describe_prism(program: Any) -> tuple[list[str], dict[str, Any]]:
    """The names of the labels; and Storm's object for each variable, by name."""
    variables = [*program.global_boolean_variables, *program.global_integer_variables]
    for module in program.modules:
        variables += [*module.boolean_variables, *module.integer_variables]
    labels = [label.name for label in program.labels]
    return labels, {variable.name: variable.expression_variable for variable in variables}


def _describe_jani(program: Any) -> tuple[list[str], dict[str, Any]]:
    """As `_describe_prism`. JANI's labels and rewards are *transient* variables, no part of states.

    An automaton with several locations adds a variable, which holds the number of its location.
    """
    labels = [
        variable.name
        for variable in program.global_variables
        if variable.is_transient and variable.expression_variable.has_boolean_type()
    ]
    declared = list(program.global_variables)
    locations = {}
    for automaton in program.automata:
        declared += list(automaton.variables)
        if len(automaton.locations) > 1:
            locations[f"location_{automaton.name}"] = automaton.location_variable
    # Storm's own names are distinct, even where two automata have local variables of one name.
    stored = [variable.expression_variable for variable in declared if not variable.is_transient]
    return labels, {variable.name: variable for variable in stored} | locations


def _parse_condition(
    stormpy: Any, program: Any, condition: str, labels: list[str], source: str
) -> Any:
    """The condition as a property of Storm's."""
    labels = [*labels, *_BUILT_IN_LABELS]
    place = f"{condition!r} is no label of {source}, and no condition on its states"
    advice = (
        f" Its labels are {labels}. An expression has them in double quotes, and = for equality."
    )
    text = f'"{condition}"' if condition in labels else fully_bracketed(condition)
    if text is None:
        # Compared with something, it can be read only by the parser of the program's expressions.
        text = f"({condition}) = true"
        advice += (
            " If it has operators besides ! & | = != < <= > >= + - * /, it can have no labels."
        )
    if not set(re.findall(r'"([^"]*)"', text)) <= set(labels):
        raise InputError(f"{place}.{advice}")
    with _as_input_errors(stormpy, place, advice):
        properties = stormpy.parse_properties(text, program)
    if len(properties) != 1:
        raise InputError(f"{place}.{advice}")
    return properties[0]


def _build(stormpy: Any, program: Any, properties: list[Any], source: str) -> Any:
    """Storm's sparse model of all reachable states, with the labels that the `properties` need."""
    # Given a single property, Storm would not explore beyond the states that meet it.
    padding = stormpy.parse_properties("true; false", program)
    description = stormpy.io.SymbolicModelDescription(program)
    options = stormpy.BuilderOptions([*properties, *padding], description)
    options.set_build_all_labels()
    options.set_build_all_reward_models()
    options.set_build_choice_labels()
    options.set_build_state_valuations()
    # Without this, a variable that leaves its range would wrap around. Storm's exploration checks
    # catch that too, but they also refuse probabilities whose sum is rounded.
    options.set_add_out_of_bounds_state()
    exploration = stormpy.developer.ExplicitModelBuilderOptions[float]()
    exploration.exploration_state_limit = MAX_STATES + 1
    make_builder = stormpy.developer.make_explicit_model_builder[float]
    model = make_builder(description, options, exploration_options=exploration).build()
    if model.nr_states > MAX_STATES:
        raise InputError(f"{source} has more states than the limit of {MAX_STATES:,}.")
    return model


def _check_ranges(model: Any, variables: Mapping[str, Any], source: str) -> None:
    """Refuse a model in which some step takes a variable out of its declared range."""
    if not model.labeling.contains_label(_OUT_OF_RANGE):
        return
    outside = next(iter(model.labeling.get_states(_OUT_OF_RANGE)), None)
    if outside is None:
        return
    steps_outside = model.backward_transition_matrix.get_row(outside)
    origin = min(entry.column for entry in steps_outside)
    valuations = model.state_valuations
    values = {name: valuations.get_value(origin, variable) for name, variable in variables.items()}
    raise InputError(f"{source}: a step from the state {values} takes a variable out of range.")
