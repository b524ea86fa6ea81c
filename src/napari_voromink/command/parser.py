"""The flags of the command, and its ``--help``.

Most flags are built from the options in `interface.options`, and their values are parsed by the
types in `interface.values`. A flag that is not given is None, or for a switch its default, so that
later steps can tell what the user asked for. Only the standard library is imported, so that
``--help`` is quick.
"""

import argparse
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from ..interface import options as opt
from ..interface.messages import with_flags
from ..interface.options import FIGURE_FORMATS, FIGURE_WIDTHS, OPTIONS, POOLS, Option, Stage
from ..interface.values import Number, Several, Switch, Values


class _OptionalValue(NamedTuple):
    """How to read a flag whose value may be left out.

    ``pattern`` matches the words that can follow the flag, ``alone`` is the value if none does,
    and ``help`` is added to the option's help.
    """

    pattern: str
    alone: str
    help: str


_OPTIONAL_VALUES = {
    "--periodic": _OptionalValue(
        "[zyxZYX]+|[01]|all",
        "all",
        "Give letters, such as yx, or 0 or 1 for each axis, such as 0,1,1. The flag alone means "
        "all axes.",
    ),
    "--level": _OptionalValue("|".join(opt.LEVEL.choices), "plane", "The flag alone means plane."),
    "--pool": _OptionalValue("|".join(("all", *POOLS)), "all", "The flag alone merges all."),
}
_FIGURE_WIDTH = Number(f"{', '.join(FIGURE_WIDTHS)} or a number of mm", names=tuple(FIGURE_WIDTHS))

# The window lists the kinds in words, but the flag takes names that need explaining.
_KIND_NAMES = (
    "Of the other choices, 'contacts' are pairs of labels that touch, 'phases' are several "
    "materials, 'surface' is a height map, 'points' is one body given as a point cloud, and "
    "'cells' are the Voronoi cells of points."
)
_MEASURE_DESCRIPTION = """\
Measure the size, shape and anisotropy of the objects in each file, and write
one table for all files. The voxel size and the axes are read from the files
where they state them. For example:

  voromink measure grains.tif -o table.csv
  voromink measure "scans/*.tif" -o table.csv --spacing 2 0.5 0.5 --unit um
  voromink measure scan.tif -o grains.csv --threshold auto --split
  voromink measure rock.tif -o pores.csv --kind phase --value 0
"""
_VIEW_DESCRIPTION = (
    "Open napari with the Voromink window, and show a file or a generated sample. Without a "
    "display, the sample is measured into a new folder instead."
)


class _Parser(argparse.ArgumentParser):
    """A parser that tells a flag's optional value from a file that follows the flag.

    argparse alone would take the file in ``--periodic cells.tif`` for the value.
    """

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Attach the optional values to their flags, and then parse as usual."""
        # Only the main parser is called without arguments, and it has no such flags.
        if args is not None:
            args = list(self._attach_values(list(args)))
        return super().parse_known_args(args, namespace)

    def _attach_values(self, words: list[str]) -> Iterator[str]:
        """Yield the words, with ``--periodic x y`` rewritten as ``--periodic=x,y``."""
        while words and words[0] != "--":
            word = words.pop(0)
            if word not in _OPTIONAL_VALUES:
                yield word
                continue
            values = []
            while words and self._is_value(word, words[0]):
                values.append(words.pop(0))
            value = ",".join(values) or _OPTIONAL_VALUES[word].alone
            yield f"{word}={value}"
        yield from words

    def _is_value(self, flag: str, word: str) -> bool:
        """Tell whether a word belongs to the flag before it, or exit if it could be a file too."""
        pattern = _OPTIONAL_VALUES[flag].pattern
        is_valid = all(re.fullmatch(pattern, part) for part in word.split(","))
        try:
            is_file = Path(word).exists()
        except (OSError, ValueError):
            is_file = False
        if is_valid and is_file:
            self.error(
                f"{word!r} after {flag} could be its value or a file. "
                f"Write {flag}={word} for the value, or ./{word} for the file."
            )
        # A mistyped value is better refused now than reported as a missing file at the end.
        is_mistyped = not is_file and re.fullmatch(r"[\w,]+", word) is not None
        return is_valid or is_mistyped


class _JoinValues(argparse.Action):
    """Store the values of all of a flag's arguments in one tuple. Each may hold several."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        joined = tuple(value for argument in values for value in argument)
        setattr(namespace, self.dest, joined)


class _PrintVersion(argparse.Action):
    """Look the version up only on request, since that takes longer than all of ``--help``."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        from ..version import __version__

        print(f"napari-voromink {__version__}")
        parser.exit()


def make_parser() -> argparse.ArgumentParser:
    """Build the parser of ``voromink measure`` and ``voromink view``."""
    parser = _Parser(
        prog="voromink",
        description="Measure the size, shape and anisotropy of grains, pores, cells and rough "
        "surfaces by their Minkowski tensors.",
        epilog="Run 'voromink measure --help' for examples and all options.",
    )
    parser.add_argument(
        "--version", action=_PrintVersion, nargs=0, help="show the version and exit"
    )
    commands = parser.add_subparsers(dest="command", required=True)

    measure = commands.add_parser(
        "measure",
        help="measure one or more files, and write a table",
        usage="%(prog)s FILE [FILE ...] -o OUT [options]",
        description=_MEASURE_DESCRIPTION,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    _add_measure_flags(measure)

    view = commands.add_parser(
        "view", help="open a file, or a sample, in napari", description=_VIEW_DESCRIPTION
    )
    view.add_argument(
        "file",
        nargs="?",
        type=Path,
        metavar="FILE",
        help="The file or folder to open. (default: the sample)",
    )
    return parser


def _add_measure_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags that only the command has, and one for each option, grouped by stage."""
    _add_file_flags(parser)
    groups = {stage: parser.add_argument_group(stage.value) for stage in Stage}
    _add_summary_flags(groups[Stage.SUMMARY])
    for option in OPTIONS.values():
        if not option.flags:
            continue
        # --overwrite holds for all outputs, so it stands beside the first of them.
        group = parser if option is opt.OVERWRITE else groups[option.stage]
        group.add_argument(
            *option.flags, dest=option.name, help=_help_text(option), **_argparse_keywords(option)
        )
    groups[Stage.RUN].add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="Run on the cluster of the dask.distributed scheduler at this address.",
    )


def _add_file_flags(parser: argparse.ArgumentParser) -> None:
    """Add the input files, and the flags for the main table and the labels."""
    parser.add_argument(
        "files",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="The files to measure: images, folders of slices, Zarr stores, height maps, points "
        'or meshes. A pattern such as "scans/*.tif" stands for all files that match it.',
    )
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        type=Path,
        metavar="OUT",
        help="The table to write. Its name must end in .csv, .parquet or .xlsx.",
    )
    parser.add_argument(
        "--save-labels",
        type=Path,
        metavar="FILE",
        help="Also write the labels or the mask that were measured, as .tif or as .zarr "
        "(OME-Zarr). With several inputs, each input's name is added to this name.",
    )
    parser.add_argument(
        "--follow",
        action="store_true",
        help="Follow each grain through a time series, or through the files in their order. The "
        "table gets its track, and its displacement and rotation since the previous frame.",
    )
    parser.add_argument(
        "--compact",
        action="store_true",
        help="Write only the main columns, with their units in their names.",
    )
    parser.add_argument(
        "-q", "--quiet", action="store_true", help="Print only warnings and errors."
    )


def _add_summary_flags(group: argparse._ArgumentGroup) -> None:
    """Add the flags that ask for a summary, a report, a table of scales or figures."""
    group.add_argument(
        "--summary",
        type=Path,
        metavar="FILE",
        help="Also write a summary table, with one row for each sample: each file, frame and "
        "channel. It has medians, means, their 95 %% intervals, and a test for alignment.",
    )
    group.add_argument(
        "--report",
        type=Path,
        metavar="FILE",
        help="Also write a paragraph for the methods section of a paper, as .txt or .md. It tells "
        "how the files were segmented, measured and summarised, with the version and the citation.",
    )
    group.add_argument(
        "--scales",
        type=Path,
        metavar="FILE",
        help="Also write a table of scales, which tells how the size and the anisotropy of each "
        "object change as it is grown by each of --radii.",
    )
    group.add_argument(
        "--figures",
        type=Path,
        metavar="FOLDER",
        help="Also save figures in this folder: some for each file, and some that compare the "
        "files. A scan that is segmented is also shown with its outlines.",
    )
    group.add_argument(
        "--figure-format",
        choices=FIGURE_FORMATS,
        help="The file format of the figures. (default: png)",
    )
    named_widths = ", ".join(f"{name} ({mm:g} mm)" for name, mm in FIGURE_WIDTHS.items())
    group.add_argument(
        "--figure-width",
        type=_argument_reader(_FIGURE_WIDTH),
        metavar="WIDTH",
        help=f"The width of the figures: a number of mm, or one of the journal columns "
        f"{named_widths}. (default: double)",
    )


def _help_text(option: Option) -> str:
    """Word an option's help for its flag, and add its default."""
    text = with_flags(option.help_off or option.help)
    if option is opt.KIND:
        text += f" {_KIND_NAMES}"
    optional_value = _optional_value_of(option)
    if optional_value:
        text += f" {optional_value.help}"
    default = option.unset or option.default
    if default is not None and not isinstance(default, bool):
        text += f" (default: {default})"
    # argparse takes the text for a format string.
    return text.replace("%", "%%")


def _argparse_keywords(option: Option) -> dict[str, Any]:
    """Return the keywords of ``add_argument`` that say how an option's value is read."""
    if isinstance(option.values, Switch):
        return {"action": "store_false" if option.default else "store_true"}
    keywords: dict[str, Any] = {
        "metavar": option.metavar,
        "type": _argument_reader(option.values),
        "choices": tuple(option.choices) or None,
    }
    if isinstance(option.values, Several):
        keywords |= {"nargs": "+", "action": _JoinValues}
    if _optional_value_of(option):
        keywords["nargs"] = "?"
    return keywords


def _optional_value_of(option: Option) -> _OptionalValue | None:
    return _OPTIONAL_VALUES.get(opt.flag_for(option.name))


def _argument_reader(values: Values) -> Callable[[str], Any]:
    """Make the function with which argparse reads one argument of this type."""

    def read(argument: str) -> Any:
        try:
            return values.parse_argument(argument)
        except ValueError:
            raise argparse.ArgumentTypeError(f"cannot read {argument!r}; {values.advice}") from None

    return read
