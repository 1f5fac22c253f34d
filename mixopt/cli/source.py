"""The options that say which problem to work on, and the loading of it. All commands have them.

The readers are imported inside the methods, so that the command starts at once.
"""

import functools
import inspect
import shlex
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

import mixopt
from mixopt.chains.criterion import Total, criterion_of
from mixopt.cli.options import given, problem_option
from mixopt.cli.parsing import check_outputs, criterion, number
from mixopt.core.progress import Listener
from mixopt.errors import InputError


class Example(StrEnum):
    """The ready problems. Each is the function of that name in `mixopt.instances`."""

    SINGLE = "single-queue"
    FOUR = "four-queue"
    RULES = "four-queue-rules"
    STOCK = "stock"
    EIGHT = "eight-queue"
    LOST_SALES = "lost-sales"
    LOST_SALES_SIMULATOR = "lost-sales-simulator"


# The examples that are simulators, with the default steps for each policy. The first is compiled.
_ROLLOUT_STEPS = {Example.EIGHT: 10**7, Example.LOST_SALES_SIMULATOR: 10**6}


@dataclass(frozen=True)
class Source:
    """Where the problem comes from. Each field is an option, and is None or False if not given."""

    model: Annotated[
        Path | None,
        typer.Argument(
            help="A model: CSV, .xlsx, .parquet, .prism, .jani, .drn, .tra, .mdp, .pomdp, or a "
            "saved .npz problem."
        ),
    ] = None
    policy: Annotated[
        list[Path] | None,
        problem_option("A table of policies, or a strategy; repeat for more.", "FILE"),
    ] = None
    discount: Annotated[
        float | None, problem_option("Discount the costs by this factor.", "G", parser=number)
    ] = None
    average: Annotated[bool, problem_option("Use the long-run average.", flag="--average")] = False
    total: Annotated[bool, problem_option("Use an episode's total.", flag="--total")] = False
    terminal: Annotated[
        list[str] | None,
        problem_option("A label or an expression for terminal states; repeat for more.", "LABEL"),
    ] = None
    reach: Annotated[
        list[str] | None,
        problem_option("Optimise the probability of reaching this label or expression.", "LABEL"),
    ] = None
    constant: Annotated[
        list[str] | None,
        problem_option("A constant of a PRISM or JANI model, as in K=2.", "NAME=VALUE"),
    ] = None
    initial: Annotated[
        str | None, problem_option("The state to start in; uniform by default.", "STATE")
    ] = None
    example: Annotated[
        Example | None, problem_option(f"A ready problem: {', '.join(Example)}.", "NAME")
    ] = None
    log: Annotated[
        Path | None, problem_option("Logged trajectories, in place of a model.", "FILE")
    ] = None
    feature: Annotated[
        list[str] | None,
        problem_option(
            "A numeric column of the log to use as the state; repeat for more.", "COLUMN"
        ),
    ] = None
    rollout_steps: Annotated[
        float | None,
        problem_option(
            "The steps to simulate for each policy of an example that is a simulator.",
            "N",
            parser=number,
        ),
    ] = None
    reward_model: Annotated[
        str | None, problem_option("The Storm or PRISM reward model to optimise.", "NAME")
    ] = None
    maximise: Annotated[
        bool | None,
        problem_option(
            "Whether the reward model holds rewards or costs.", flag="--maximise/--minimise"
        ),
    ] = None
    encoding: Annotated[
        str | None, problem_option("The files' text encoding, if it is not detected.", "NAME")
    ] = None
    column: Annotated[
        list[str] | None,
        problem_option("Your heading for a column, as in state=from.", "NAME=HEADING"),
    ] = None
    sheet: Annotated[str | None, problem_option("The sheet with the model or log.", "NAME")] = None
    policy_sheet: Annotated[str | None, problem_option("The policies' sheet.", "NAME")] = None
    as_model: Annotated[
        bool, problem_option("Estimate a model from the log, by counting.", flag="--model")
    ] = False
    min_count: Annotated[
        int | None, problem_option("The fewest tries of an action that a solver moves to; 20.", "N")
    ] = None
    discount_rate: Annotated[
        float | None,
        problem_option("Discount a model with rates at this rate.", "B", parser=number),
    ] = None

    @property
    def name(self) -> str:
        """What to call the problem in the output."""
        path = self.model or self.log
        return path.name if path else str(self.example)

    @property
    def arguments(self) -> str:
        """These options as they would be typed."""
        words: list[Any] = []
        for field in fields(self):
            value = getattr(self, field.name)
            if value is field.default:
                continue
            if field.name == "model":
                words.append(value)
            elif field.name == "maximise":
                words.append("--maximise" if value else "--minimise")
            elif value is True:
                words.append(_flag(field.name))
            else:
                for entry in value if isinstance(value, list) else [value]:
                    words += [_flag(field.name), entry]
        return shlex.join(map(str, words))

    def require_model(self, needed_by: str) -> None:
        """Raise an `InputError` that names `needed_by` if the problem is a log or a simulator."""
        if (self.log and not self.as_model) or self.example in _ROLLOUT_STEPS:
            raise InputError(f"{needed_by} needs a model with transition probabilities.")

    def check_outputs(
        self,
        out: Path | None = None,
        report: Path | None = None,
        save: Path | None = None,
        *,
        other_inputs: Sequence[Path | None] = (),
        out_is_policy: bool = True,
    ) -> None:
        """Refuse, before any work, an --out, --report or --save that could not be written."""
        if save:
            self.require_model("--save")
        if out and out_is_policy and self.feature:
            raise InputError("A policy on features has no table for --out. Pickle it in Python.")
        inputs = [self.model, self.log, *(self.policy or ()), *other_inputs]
        if out and out_is_policy and names_a_tree(out):
            check_outputs([out], inputs, page=report, problem=save)
        else:
            check_outputs([], inputs, table=out, page=report, problem=save)

    def load(
        self, progress: Listener, seed: int = 0, *, budgets: Sequence["mixopt.Budget"] = ()
    ) -> "mixopt.MixtureProblem | mixopt.EstimatedProblem":
        """Read or build the problem, and evaluate or estimate its base policies.

        `seed` is for a simulator. The `budgets` name further cost columns to read from the model.
        """
        sources = [source for source in (self.model, self.example, self.log) if source is not None]
        if len(sources) != 1:
            raise InputError("Give one of MODEL, --example and --log. Try --example four-queue.")
        if budgets and not self.model:
            raise InputError("--budget names a column of a model file, so it needs one.")
        if self.log and not self.as_model:
            return self._read_log(self.log)
        if self.example in _ROLLOUT_STEPS:
            return self._simulate_example(self.example, progress, seed)
        path = self.model or self.log
        if path:
            problem = self._read_problem(path, [budget.name for budget in budgets])
        else:
            problem = self._build_example()
        problem.prepare(progress=progress)
        return problem

    def read_state_tables(
        self, problem: Any, features: Path | None, regions: Path | None
    ) -> dict[str, Any]:
        """The solvers' options `features` and `regions`, from those files that are given."""
        from mixopt.io.features import read_features, read_regions

        if features or regions:
            self.require_model("--features" if features else "--regions")
        options: dict[str, Any] = {}
        if features:
            options["features"] = read_features(features, problem.mdp, self.encoding)
        if regions:
            options["regions"] = read_regions(regions, problem.mdp, self.encoding)
        return options

    def _read_log(self, log: Path) -> "mixopt.EstimatedProblem":
        criteria = {"discount", "average", "total"}
        self._allow_only("a log", {"log", "encoding", "column", "sheet", "feature", *criteria})
        return mixopt.read_log(
            log,
            discount=self._chosen_discount(),
            encoding=self.encoding,
            sheet=self.sheet,
            columns=self._headings(),
            features=self.feature or None,
        )

    def _simulate_example(
        self, example: Example, progress: Listener, seed: int
    ) -> "mixopt.EstimatedProblem":
        discount = self._example_discount()
        self._allow_only("this example", {"example", "discount", "average", "rollout_steps"})
        steps: Any = _ROLLOUT_STEPS[example] if self.rollout_steps is None else self.rollout_steps
        simulator, policies = getattr(mixopt.instances, example.replace("-", "_"))()
        return mixopt.estimate(
            simulator, policies, discount=discount, steps=steps, seed=seed, progress=progress
        )

    def _build_example(self) -> "mixopt.MixtureProblem":
        discount = self._example_discount()
        self._allow_only("this example", {"example", "discount", "average"})
        build = getattr(mixopt.instances, str(self.example).replace("-", "_"))
        return build(discount=discount)

    def _read_problem(self, model: Path, other_costs: list[str]) -> "mixopt.MixtureProblem":
        """The problem from a model file or a saved problem, with the base policies of --policy.

        `other_costs` names further cost columns to read from a model file. A saved problem keeps
        its own base policies unless --policy is given.
        """
        from mixopt.io.archive import is_archive
        from mixopt.io.tables.headers import Renaming

        headings = Renaming(self._headings(), shared=True)
        if self.log:
            mdp = self._count_log(model, headings)
        elif is_archive(model):
            allowed = {"model", "policy", "encoding", "column", "policy_sheet"}
            self._allow_only("a saved problem", allowed)
            saved_problem = mixopt.load_problem(model)
            if not self.policy:
                return saved_problem
            mdp = saved_problem.mdp
        else:
            mdp = self._read_mdp(model, other_costs, headings)
        policies = self._read_policies(mdp, headings)
        if not policies:
            raise InputError("Name the base policies with --policy FILE.")
        if headings.unused:
            raise InputError(f"No file has the heading {headings[min(headings.unused)]!r}.")
        return mixopt.MixtureProblem(mdp, policies)

    def _count_log(self, log: Path, headings: Any) -> "mixopt.MDP":
        """Estimate a model from a log."""
        of_files = {"log", "as_model", "policy", "encoding", "column", "sheet", "policy_sheet"}
        of_models = {"discount", "average", "total", "initial", "min_count"}
        self._allow_only("a model from a log", of_files | of_models)
        return mixopt.MDP.from_log(
            log,
            discount=self._chosen_discount(),
            initial=self.initial,
            encoding=self.encoding,
            sheet=self.sheet,
            columns=headings,
            **given(min_count=self.min_count),
        )

    def _read_mdp(self, model: Path, other_costs: list[str], headings: Any) -> "mixopt.MDP":
        """Read a model file. `headings` maps mixopt's names for columns to those in the file."""
        all_options = {field.name for field in fields(self)}
        self._allow_only("a model", all_options - {"rollout_steps", "feature", "as_model"})
        return mixopt.read_mdp(
            model,
            discount=self._chosen_discount() if self._criterion_is_given else "stated",
            terminal=self.terminal,
            reach=self.reach or None,
            constants=self._constants(),
            other_costs=other_costs,
            initial=self.initial,
            reward_model=self.reward_model,
            maximise=self.maximise,
            encoding=self.encoding,
            sheet=self.sheet,
            columns=headings,
            min_count=self.min_count,
            discount_rate="stated" if self.discount_rate is None else self.discount_rate,
        )

    def _read_policies(self, mdp: "mixopt.MDP", headings: Any) -> dict[str, Any]:
        """The logged policies and those of all files. A name that is taken gets its file's path."""
        policies: dict[str, Any] = mdp.logged_policies
        for path in self.policy or ():
            policies_in_file = mixopt.read_policies(
                path, mdp, encoding=self.encoding, sheet=self.policy_sheet, columns=headings
            )
            for name, policy in policies_in_file.items():
                unique_name = name
                while unique_name in policies:
                    unique_name += f" ({path})"
                policies[unique_name] = policy
        return policies

    @property
    def _criterion_is_given(self) -> bool:
        return self.total or self.average or self.discount is not None

    def _chosen_discount(self) -> float | None:
        """The library's `discount` for whichever of --discount, --average and --total was given."""
        if not self._criterion_is_given:
            raise InputError("Say how costs add up: --discount G, --average, or --total.")
        if not self.total:
            return criterion(self.discount, self.average)
        if self.average or self.discount not in (None, Total.discount):
            raise InputError("Pass one of --discount, --average and --total.")
        return Total.discount

    def _example_discount(self) -> float | None:
        """The examples have the long-run average cost, unless a discount is given."""
        if self.total or not criterion_of(self.discount).is_per_step:
            raise InputError("The examples never end, so they have no total cost.")
        return self._chosen_discount() if self._criterion_is_given else None

    def _headings(self) -> dict[str, str]:
        """The user's heading for each of mixopt's column names, from --column NAME=HEADING."""
        advice = "Give --column once for each column, as in --column state=from."
        return _assignments(self.column or (), advice)

    def _constants(self) -> dict[str, str]:
        """The text of each constant's value, from --constant K=2 or --constant K=2,N=3."""
        texts = [text for listed in self.constant or () for text in listed.split(",")]
        return _assignments(texts, "Give --constant once for each, as in --constant K=2.")

    def _allow_only(self, kind_of_source: str, allowed: set[str]) -> None:
        """Refuse any option that was given and is not among the `allowed` fields."""
        for field in fields(self):
            is_given = getattr(self, field.name) not in (field.default, [])
            if is_given and field.name not in allowed:
                raise InputError(f"{_flag(field.name)} does not apply to {kind_of_source}.")


def _assignments(texts: Iterable[str], advice: str) -> dict[str, str]:
    """Texts NAME=VALUE as a dictionary. Any other text, or a repeated name, gets the `advice`."""
    values: dict[str, str] = {}
    for text in texts:
        name, equals_sign, value = text.partition("=")
        if not equals_sign or name.strip() in values:
            raise InputError(advice)
        values[name.strip()] = value
    return values


def names_a_tree(out: Path | None) -> bool:
    """Whether --out was given, with a suffix that only a tree can be written under."""
    from mixopt.io.output import Content, format_suffix

    return out is not None and format_suffix(out) in Content.TREE.value


def _flag(field_name: str) -> str:
    return "--model" if field_name == "as_model" else "--" + field_name.replace("_", "-")


def takes_source(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command whose first parameter is a `Source`, so that Typer sees its fields instead."""
    source_parameters = inspect.signature(Source).parameters
    _, *other_parameters = inspect.signature(command).parameters.values()
    parameters = [*source_parameters.values(), *other_parameters]

    @functools.wraps(command)
    def wrapper(**options: Any) -> None:
        source = Source(**{name: options.pop(name) for name in source_parameters})
        command(source, **options)

    vars(wrapper)["__signature__"] = inspect.Signature(parameters)
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper
