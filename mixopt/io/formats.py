"""The registry of formats of model files.

A file's text is offered to the formats in this order: those given to `register_format`, the latest
first; the built-in ones; and the plug-ins, by name. A file that none recognises is read as a table.

A plug-in is a `ModelFormat` that an installed package names in its pyproject.toml:

    [project.entry-points."mixopt.formats"]
    cycle = "cycles:FORMAT"

Plug-ins are loaded once, when the first model is read. One that is broken gets a note and is passed
over, since the user may not even know that it is installed.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from mixopt.errors import InputError, note
from mixopt.inputs.listing import Listing
from mixopt.io.other_costs import with_other_costs
from mixopt.io.tools.cassandra import is_cassandra, parse_cassandra
from mixopt.io.tools.choices import RewardOptions
from mixopt.io.tools.drn import is_drn, parse_drn
from mixopt.io.tools.prism import parse_prism
from mixopt.io.tools.prism_files import is_transitions

ENTRY_POINT_GROUP = "mixopt.formats"


class ModelFormat(NamedTuple):
    """A format of model files, for `register_format` or the entry point group "mixopt.formats".

    Attributes:
        recognises: `(text) -> bool`, whether a file's text is in this format.
        parse: `(text, source, *, reward_model, maximise) -> Listing`. `source` is the file's name,
            for messages, and the options are those of `read_mdp`. It raises `InputError` for a
            file that is not valid.
    """

    recognises: Callable[[str], bool]
    parse: Callable[..., Listing]


FORMATS = [
    ModelFormat(is_drn, parse_drn),
    ModelFormat(is_transitions, parse_prism),
    ModelFormat(is_cassandra, parse_cassandra),
]
# These formats label their states, so a file without rewards can be read for the chance of a goal.
# `ModelFormat.parse` has no argument for that, since plug-ins rely on its signature.
_PARSERS_WITH_LABELS = (parse_drn, parse_prism)


def register_format(format: ModelFormat) -> None:
    """Have `read_mdp` try a format before all others, for the rest of this process.

    To reach the `mixopt` command, name the format in the entry point group "mixopt.formats".

    Args:
        format: The functions that recognise and parse it.

    Examples:
        >>> import io
        >>> from mixopt.extend import Listing, ModelFormat, register_format
        >>> def parse_loop(text, source, **options):
        ...     first = np.array([0])
        ...     cost = np.array([float(text.removeprefix("one loop costs"))])
        ...     return Listing(["on"], ["stay"], first, first, first, np.ones(1), cost, False)
        >>> register_format(ModelFormat(lambda text: text.startswith("one loop"), parse_loop))
        >>> mixopt.read_mdp(io.StringIO("one loop costs 3"), discount=None).cost
        array([[3.]])
    """
    FORMATS.insert(0, format)


def parse_model(text: str, source: str, rewards: RewardOptions) -> Listing | None:
    """The transitions by the first format that recognises `text`, or None if none does.

    `source` is the file's name.
    """

    def parse_as(model_format: ModelFormat) -> Listing:
        parse = model_format.parse
        if not rewards.is_needed and parse in _PARSERS_WITH_LABELS:
            listing = parse(text, source, None, None, with_rewards=False)
        else:
            listing = parse(text, source, reward_model=rewards.name, maximise=rewards.maximise)
        return with_other_costs(listing, rewards.other_costs, parse, text, source)

    plugins = _load_plugins()
    for model_format in FORMATS:
        if model_format.recognises(text):
            return parse_as(model_format)
    if not text:  # a frame, a workbook or a Parquet file
        return None
    for name, plugin in plugins.items():
        is_recognised = False
        try:
            is_recognised = plugin.recognises(text)
            if is_recognised:
                return parse_as(plugin)
        except Exception as error:
            if is_recognised and isinstance(error, InputError):  # the file is at fault
                raise
            note(f"The format plug-in {name} raised {error!r} on {source}, and is passed over.")
    return None


@cache
def _load_plugins() -> dict[str, ModelFormat]:
    """The installed packages' formats, each under a name for messages."""
    from importlib.metadata import entry_points  # slow to import

    try:
        declared = entry_points(group=ENTRY_POINT_GROUP)
    except Exception as error:  # any installed package may have damaged metadata
        note(f"No format plug-in is used, since listing the entry points raised {error!r}.")
        return {}
    plugins = {}
    for entry_point in sorted(declared, key=lambda point: (point.name, point.value)):
        name = f"{entry_point.name!r} ({entry_point.value})"
        try:
            plugin = entry_point.load()
        except (Exception, SystemExit) as error:
            note(f"The format plug-in {name} raised {error!r} on loading, and is passed over.")
            continue
        if isinstance(plugin, ModelFormat):
            plugins[name] = plugin
        else:
            note(f"The format plug-in {name} is not a ModelFormat, and is passed over.")
    return plugins
