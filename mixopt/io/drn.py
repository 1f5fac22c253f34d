"""Storm's explicit DRN format, for MDPs and discrete-time chains."""

import re
from collections import Counter
from collections.abc import Hashable

import numpy as np

from mixopt.errors import InputError
from mixopt.io.cells import parse_label, parse_number
from mixopt.io.labels import in_order
from mixopt.io.listing import Listing
from mixopt.io.text import note
from mixopt.model.checks import SUM_TOLERANCE

_STATE = re.compile(r"state\s+(\d+)\s*(?:\[([^\]]*)\])?(.*)")
_ACTION = re.compile(r"action\s+(.*?)\s*(?:\[([^\]]*)\])?")
_FIELD = re.compile(r"^[ \t]*@(\w+):?([^@]*)", re.MULTILINE)


def is_drn(text: str) -> bool:
    return re.search(r"^\s*@type:", text[:100_000], re.MULTILINE) is not None


def parse_drn(text: str, source: str, reward_model: str | None, maximise: bool | None) -> Listing:
    start = re.search(r"^[ \t]*@model[ \t]*$", text, re.MULTILINE)
    if start is None:
        raise InputError(f"{source} has no @model section; it may be cut short.")
    head = re.sub(r"//.*", "", text[: start.start()])
    fields = {name: value.split() for name, value in _FIELD.findall(head)}
    kind = " ".join(fields.get("type", []))
    if kind not in ("MDP", "DTMC") or fields.get("parameters") or fields.get("placeholders"):
        raise InputError(
            f"{source} holds a {kind}{' with parameters' if fields.get('parameters') else ''}; "
            "only an MDP or a DTMC with numeric probabilities can be read."
        )
    column, maximise = _choose(fields.get("reward_models", []), source, reward_model, maximise)
    body = _Body(column)
    first = text.count("\n", 0, start.end()) + 1
    for number, line in enumerate(text[start.end() :].split("\n"), first):
        try:
            body.read(line.partition("//")[0].strip(), number)
        except ValueError as error:
            raise InputError(f"{source}, line {number}: {line.strip()[:80]!r} {error}.") from None
    for field, found in (("nr_states", len(body.state_lines)), ("nr_choices", len(body.choices))):
        if fields.get(field, [str(found)]) != [str(found)] or not found:
            raise InputError(
                f"{source}, line {number}: the file ends after {found} {field[3:]}, but its header "
                f"says {' '.join(fields.get(field, ['nothing']))}. It may be cut short."
            )
    return body.listing(source, maximise)


def _choose(
    names: list[str], source: str, wanted: str | None, maximise: bool | None
) -> tuple[int, bool]:
    if wanted not in names and (wanted is not None or len(names) > 1):
        raise InputError(
            f"{source} has the reward models {names}; choose one with reward_model= "
            "(--reward-model)" + (f", not {wanted!r}." if wanted else ".")
        )
    name = wanted or (names[0] if names else "")
    if maximise is None:
        maximise = "reward" in name.lower()
        note(
            f"{source}: the reward model {name!r} is {'maximised' if maximise else 'minimised'}. "
            "Say which you mean with maximise= (--maximise or --minimise)."
        )
    return names.index(name) if names else 0, maximise


class _Body:
    def __init__(self, column: int) -> None:
        self._column, self._state_payment, self._paid = column, 0.0, False
        self._repeats: Counter[Hashable] = Counter()
        self._starts: list[bool] = []
        self._entries: list[tuple[int, int, float, int]] = []  # choice, target, probability, line
        self.state_lines: list[int] = []
        self.choices: list[tuple[int, Hashable, float, int]] = []  # state, action, payment, line

    def read(self, line: str, number: int) -> None:
        target, colon, probability = line.partition(":")
        if colon and target.strip().isdecimal() and self._repeats:
            value = parse_number(probability, ".")
            if value < 0:
                raise ValueError("has a negative probability")
            self._entries.append((len(self.choices) - 1, min(int(target), 2**53), value, number))
        elif state := _STATE.fullmatch(line):
            if int(state[1]) != len(self.state_lines):
                raise ValueError(f"comes where state {len(self.state_lines)} was expected")
            self._state_payment = self._payment(state[2])
            self._starts.append("init" in state[3].split())
            self.state_lines.append(number)
            self._repeats.clear()
        elif (action := _ACTION.fullmatch(line)) and self.state_lines:
            name = parse_label(action[1])
            self._repeats[name] += 1
            if name == "__NOLABEL__":
                name = self._repeats.total() - 1
            elif self._repeats[name] > 1:  # Storm lets two choices of one state share a label
                name = f"{name} #{self._repeats[name]}"
            payment = self._state_payment + self._payment(action[2])
            self.choices.append((len(self.state_lines) - 1, name, payment, number))
        elif line:
            raise ValueError("is not a state, an action or a transition of one")

    def _payment(self, vector: str | None) -> float:
        if vector is None:
            return 0.0
        self._paid, entries = True, vector.split(",")
        if self._column >= len(entries):
            raise ValueError("has too few rewards")
        return parse_number(entries[self._column], ".")

    def listing(self, source: str, maximise: bool) -> Listing:
        if not self._paid:
            raise InputError(f"{source} has no reward model, so there is no cost to minimise.")
        size, entries = len(self.state_lines), np.array(self._entries).reshape(-1, 4)
        owner, targets, lines = entries[:, [0, 1, 3]].T.astype(np.int64)
        states, names, payments, choice_lines = zip(*self.choices, strict=True)
        sums = np.bincount(owner, entries[:, 2], len(states))
        for bad, where, message in (
            (targets >= size, lines, lambda i: f"there is no state {targets[i]}"),
            (
                np.bincount(states, minlength=size) == 0,
                self.state_lines,
                lambda i: f"state {i} has no action",
            ),
            (
                np.abs(sums - 1) > SUM_TOLERANCE,
                choice_lines,
                lambda i: f"the action's probabilities sum to {sums[i]:.6g}, not 1",
            ),
        ):
            if bad.any():
                raise InputError(f"{source}, line {where[bad.argmax()]}: {message(bad.argmax())}.")
        actions = in_order([*dict.fromkeys(names)])
        position = {action: at for at, action in enumerate(actions)}
        starts = np.array(self._starts, dtype=float)
        return Listing(
            range(size),
            actions,
            np.array(states)[owner],
            np.array([position[name] for name in names])[owner],
            targets,
            entries[:, 2] / sums[owner],
            np.array(payments)[owner] * (-1 if maximise else 1),
            maximise,
            starts / starts.sum() if starts.any() else None,
        )
