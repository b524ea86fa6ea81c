"""Refuse options and outputs that cannot work, and tell of options that have no effect."""

from itertools import combinations
from pathlib import Path
from typing import Any

from ..estimators import checks
from ..interface import options as opt
from ..interface.kinds import AUTO, KINDS, Kind
from ..interface.options import OPTIONS, given
from ..io.label_files import check_label_target
from ..io.tables import check_table_target
from ..io.units import length_unit
from ..jobs.preparing import check_segmenting
from ..measure.engine.settings import Settings
from .output import say

Options = dict[str, Any]

# The flags that have no effect without one of some others.
_NEEDS = {
    "concavity": ("split",),
    "radii": ("scales",),
    "figure_format": ("figures",),
    "figure_width": ("figures",),
    **dict.fromkeys(
        ("edge_weights", "min_voxels", "exclude_border", "pool"), ("summary", "figures")
    ),
}


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def without_unused(options: Options, kind: Kind, about: str = "") -> Options:
    """Those that this kind has no use for are unset, with a warning ``about`` a file or all."""
    # A kind without --resume gets its own warning, and a summary has a seed too.
    allowed = [opt.RESUME, *([opt.SEED] if options["summary"] else [])]
    unused = [own for own in OPTIONS.values() if own.kinds and kind not in own.kinds]
    names = given(options, *(own for own in unused if own not in allowed))
    for name in names:
        say(f"warning: {about}`{name}` does not apply to {kind}, and is ignored. See `kind`.")
    return options | dict.fromkeys(names)


def _without_idle(options: Options) -> Options:
    idle = [
        name
        for name, needed in _NEEDS.items()
        if options[name] not in (None, False) and not any(map(options.get, needed))
    ]
    for name in idle:
        needed = " or ".join(map(_flag, _NEEDS[name]))
        say(f"warning: {_flag(name)} needs {needed}, and is ignored.")
    return options | dict.fromkeys(idle)


def checked_options(options: Options) -> Options:
    """Refuse at once what would fail for every file, and unset what no file would use."""
    for name, value in given(options, *OPTIONS.values()).items():
        OPTIONS[name].checked(value)
    Settings.of(options)
    if options["jobs"] is not None:
        checks.worker_count(options["jobs"])
        if options["scheduler"]:
            say("warning: --jobs has no effect beside --scheduler, whose workers have threads.")
    for unit in given(options, opt.UNIT, opt.HEIGHT_UNIT).values():
        length_unit(unit)
    for size in options["spacing"] or ():
        checks.positive_length("`spacing`", abs(size))
    kind, options = KINDS[options["kind"]], _without_idle(options)
    if kind is not AUTO:
        options = without_unused(options, kind)
    check_segmenting(options, kind)
    return options


def _same(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.samefile(other)
    # Some file systems ignore case.
    return str(one.resolve()).casefold() == str(other.resolve()).casefold()


def check_tables(options: Options) -> None:
    """The tables can be written, and replace neither an input nor each other."""
    named = *options["files"], options["within"]
    inputs = [file for file in named if isinstance(file, Path) and file.exists()]
    paths = {name: options[name] for name in ("output", "summary", "scales") if options[name]}
    for path in paths.values():
        check_table_target(path, options["overwrite"])
        if path.exists() and any(map(path.samefile, inputs)):
            raise ValueError(f"{path} is an input. Choose another name for the table.")
    for first, second in combinations(paths, 2):
        if _same(paths[first], paths[second]):
            raise ValueError(f"--{second} and --{first} name the same file.")


def label_files(options: Options) -> dict[Path, Path]:
    """Where each file's labels go. They can be written, and replace no input and no table."""
    if (path := options["save_labels"]) is None:
        return {}
    files, (stem, dot, suffixes) = options["files"], path.name.rpartition(".")
    if stem.lower().endswith(".ome"):
        stem, suffixes = stem[:-4], f"{stem[-3:]}.{suffixes}"
    targets = {
        file: path.with_name(f"{stem}-{file.stem}{dot}{suffixes}") if files[1:] else path
        for file in files
    }
    if len({str(target).casefold() for target in targets.values()}) < len(targets):
        raise ValueError("--save-labels needs files of different names. Measure these one by one.")
    inputs = [own.resolve() for own in (*files, options["within"]) if isinstance(own, Path)]
    tables = [options[name].resolve() for name in ("output", "summary", "scales") if options[name]]
    for target in targets.values():
        place = target.resolve()
        if any(own.is_relative_to(place) for own in inputs + tables) or (
            target.exists() and any(_same(target, own) for own in inputs)
        ):
            raise ValueError(f"{target} is or holds an input or a table. Choose another name.")
        check_label_target(target, options["overwrite"])
    return targets
