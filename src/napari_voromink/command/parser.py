"""The flags of the command. One that is not given is None or off, so it can be told apart.

The values of options, and options whose value may be left out.
"""

import argparse
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NoReturn

from ..interface import options as opt
from ..interface.messages import with_flags
from ..interface.options import FIGURE_FORMATS, FIGURE_WIDTHS, OPTIONS, POOLS, Option, Stage
from ..interface.values import Number, Several, Switch

# For each option whose value may be left out: the words that can follow it, and the usual one.
WITHOUT_VALUE = {
    opt.PERIODIC.name: ("[zyxZYX]+|[01]|all", "all"),
    opt.LEVEL.name: ("|".join(opt.LEVEL.choices), next(iter(opt.LEVEL.choices))),
    opt.POOL.name: ("|".join(("all", *POOLS)), "all"),
}
_WORDS = {f"--{name}": words for name, (words, _) in WITHOUT_VALUE.items()}
_ALONE = {f"--{name}": usual for name, (_, usual) in WITHOUT_VALUE.items()}


def spacing(text: str) -> list[float]:
    """Several sizes may also be written as one word: 2,1,1 or 2x1x1."""
    parts = text.replace("x", ",").split(",")
    if parts[0] == "0" and len(parts) == 2:
        raise argparse.ArgumentTypeError(f"write {text!r} with a decimal point")
    return [float(part) for part in parts]


def columns(text: str) -> list[str]:
    """A name may hold spaces, since the shell has parted the words."""
    return text.split(",")


def periodic(text: str) -> bool | str | list[bool]:
    """All axes, their letters, or a flag for each."""
    word = text.replace(",", "").upper()
    if word == "ALL":
        return True
    if re.fullmatch("[ZYX]{1,3}", word) and len(set(word)) == len(word):
        return word
    if re.fullmatch("[01]{2,3}", word):
        return [flag == "1" for flag in word]
    raise argparse.ArgumentTypeError(
        f"name the axes, such as yx, or give 0 or 1 for each, such as 0,1,1; not {text!r}"
    )


def pool(text: str) -> bool | list[str]:
    """Everything, or the names of what is not kept apart."""
    names = text.split(",")
    if not set(names) <= {"all", *POOLS}:
        raise argparse.ArgumentTypeError(f"choose from all, {', '.join(POOLS)}; not {text!r}")
    return "all" in names or names


def figure_width(text: str) -> str | float:
    """A journal's column, or millimetres."""
    return Number("", names=tuple(FIGURE_WIDTHS)).parse(text)


def reader_of(option: Option) -> Callable[[str], Any]:
    """The function that reads one word after the option's flag."""

    def read(text: str) -> Any:
        try:
            return option.values.parse(text)
        except ValueError:
            raise argparse.ArgumentTypeError(f"give {option.values.words}, not {text!r}") from None

    own: dict[str, Callable[[str], Any]] = {
        reader.__name__: reader for reader in (spacing, columns, periodic, pool)
    }
    return own.get(option.name, read)


class Joined(argparse.Action):
    """Each word may hold several values, and the option gets them all in one tuple."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        setattr(namespace, self.dest, tuple(value for word in values for value in word))


class Parser(argparse.ArgumentParser):
    """argparse would take the file in ``--periodic cells.tif`` for the option's value."""

    def _is_value(self, option: str, word: str) -> bool:
        known = all(re.fullmatch(_WORDS[option], part) for part in word.split(","))
        try:
            exists = Path(word).exists()
        except (OSError, ValueError):
            exists = False
        if known and exists:
            self.error(
                f"{word!r} after {option} could be its value or a file. "
                f"Write {option}={word} for the one, or ./{word} for the other."
            )
        # A slip of the pen is better refused now than missed as a file at the end.
        return known or (not exists and bool(re.fullmatch(r"[\w,]+", word)))

    def _with_values(self, words: list[str]) -> Iterator[str]:
        while words and words[0] != "--":
            word, values = words.pop(0), []
            while word in _WORDS and words and self._is_value(word, words[0]):
                values.append(words.pop(0))
            yield f"{word}={','.join(values) or _ALONE[word]}" if word in _WORDS else word
        yield from words

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Join such options to their values first. A subcommand always gets its words."""
        joined = args if args is None else list(self._with_values(list(args)))
        return super().parse_known_args(joined, namespace)


class Version(argparse.Action):
    """Looking the version up takes longer than all the rest of ``--help``."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        from ..version import __version__

        print(f"napari-voromink {__version__}")
        parser.exit()


def _help(option: Option) -> str:
    text, default = with_flags(option.help).replace("%", "%%"), option.unset or option.default
    if isinstance(option.values, Switch):
        return f"Turns off: {text}" if option.default else text
    return text if default is None or default is False else f"{text} (default: {default})"


def _form(option: Option) -> dict[str, Any]:
    """How argparse reads the option."""
    if isinstance(option.values, Switch):
        return {"action": "store_false" if option.default else "store_true"}
    form: dict[str, Any] = {"metavar": option.metavar, "type": reader_of(option)}
    if isinstance(option.values, Several):
        form |= {"nargs": "+", "action": Joined}
    if option.name in WITHOUT_VALUE:
        form["nargs"] = "?"
    return form | {"choices": tuple(option.choices) or None}


def _add_outputs(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "files", nargs="+", type=Path, metavar="FILE",
        help="Images, Zarr or slice folders, height maps, points or meshes; or a pattern with *.",
    )  # fmt: skip
    add(
        "-o", "--output", required=True, type=Path, metavar="OUT",
        help="The table: .csv, .parquet or .xlsx.",
    )  # fmt: skip
    add(
        "--save-labels", type=Path, metavar="FILE",
        help="Also write the labels or the mask that are measured: .tif, or .zarr for OME-Zarr. "
        "With several files, each one's name is added to this.",
    )  # fmt: skip
    add("--compact", action="store_true", help="Write only the main columns, with their units.")
    add("-q", "--quiet", action="store_true", help="Print only warnings and errors.")


def _add_summary(add: Any) -> None:
    add(
        "--summary", type=Path, metavar="FILE",
        help="Also write a row for each file, frame and channel: medians, alignment, intervals.",
    )  # fmt: skip
    add(
        "--scales", type=Path, metavar="FILE",
        help="Also write a row for each object and each of --radii: its size and beta once grown.",
    )  # fmt: skip
    add(
        "--figures", type=Path, metavar="FOLDER",
        help="Also save figures of each file here, and figures that compare the files.",
    )  # fmt: skip
    add("--figure-format", choices=FIGURE_FORMATS, help="(default: png)")
    add(
        "--figure-width", type=figure_width, metavar="WIDTH",
        help="single (85 mm), middle (130 mm), double (175 mm, the default), or a number of mm.",
    )  # fmt: skip


def make_parser() -> argparse.ArgumentParser:
    """The parser of ``voromink measure`` and ``voromink view``."""
    parser = Parser(
        prog="voromink", description="Minkowski tensors of grains, pores, cells and rough surfaces."
    )
    parser.add_argument("--version", action=Version, nargs=0, help="show the version")
    commands = parser.add_subparsers(dest="command", required=True)
    measure = commands.add_parser(
        "measure",
        help="measure files into one table",
        usage="%(prog)s FILE [FILE ...] -o OUT [options]",
        allow_abbrev=False,
    )
    _add_outputs(measure)
    adders = {stage: measure.add_argument_group(stage.value).add_argument for stage in Stage}
    _add_summary(adders[Stage.SUMMARY])
    for option in OPTIONS.values():
        if option.flags:
            adders[option.stage](
                *option.flags, dest=option.name, help=_help(option), **_form(option)
            )
    adders[Stage.RUN](
        "--scheduler", metavar="ADDRESS", help="Run on this dask.distributed scheduler."
    )
    view = commands.add_parser("view", help="open napari with the widget, on a file or the sample")
    view.add_argument("file", nargs="?", type=Path, metavar="FILE")
    return parser
