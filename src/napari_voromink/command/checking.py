"""Check the options and the outputs of ``voromink measure`` before any file is measured.

What would fail for every file is refused with a ValueError. An option that would have no effect
is unset, with a warning.
"""

from itertools import combinations
from pathlib import Path
from typing import Any

from ..estimators import checks
from ..interface import options as opt
from ..interface.kinds import KINDS, Kind
from ..interface.options import OPTIONS, flag_for, given
from ..io.label_files import check_label_target
from ..io.tables import check_table_target
from ..io.units import length_unit
from ..jobs.preparing import check_segmenting
from ..measure.engine.settings import Settings
from .output import say
from .report import check_report

# The parsed arguments, by their names.
Options = dict[str, Any]

# Each of these flags has an effect only beside one of the flags that it lists.
_NEEDS_ONE_OF = {
    "split_by": ("split",),
    "concavity": ("split",),
    "radii": ("scales",),
    "figure_format": ("figures",),
    "figure_width": ("figures",),
    "edge_weights": ("summary", "figures"),
    "min_voxels": ("summary", "figures"),
    "exclude_border": ("summary", "figures"),
    "pool": ("summary", "figures"),
}
# The flags that name a table to write.
_TABLES = ("output", "summary", "scales")


def checked_options(options: Options) -> Options:
    """Refuse the values that would fail for every file, and unset what no file would use."""
    _check_values(options)
    options = _without_unmet_needs(options)
    kind = KINDS[options["kind"]]
    if not kind.is_automatic:
        options = without_unused(options, kind)
    check_segmenting(options, kind)
    return options


def _check_values(options: Options) -> None:
    """Refuse the values that are wrong whatever the data are."""
    for name, value in given(options, *OPTIONS.values()).items():
        OPTIONS[name].checked(value)
    # Making the settings checks the ranks together.
    Settings(r=options["r"], s=options["s"])
    if options["jobs"] is not None:
        checks.worker_count(options["jobs"])
        if options["scheduler"]:
            say(
                "warning: --jobs has no effect beside --scheduler. "
                "Set the number of threads when you start the cluster's workers."
            )
    for unit in given(options, opt.UNIT, opt.HEIGHT_UNIT).values():
        length_unit(unit)
    for size in options["spacing"] or ():
        checks.positive_length("`spacing`", abs(size))


def _without_unmet_needs(options: Options) -> Options:
    """Unset the flags that lack the flag which they need, and warn of each."""
    ignored = []
    for name, needed in _NEEDS_ONE_OF.items():
        is_given = options[name] not in (None, False)
        if is_given and not any(options.get(other) for other in needed):
            needed_flags = " or ".join(map(flag_for, needed))
            say(f"warning: {flag_for(name)} needs {needed_flags}, and is ignored.")
            ignored.append(name)
    return options | dict.fromkeys(ignored)


def without_unused(options: Options, kind: Kind, prefix: str = "") -> Options:
    """Unset the options that do not apply to this kind, and warn of each.

    ``prefix`` begins each warning, and names the file if the warning is about one.
    """
    # --resume gets a warning of its own, and a summary uses the seed whatever the kind.
    exempt = [opt.RESUME, opt.SEED] if options["summary"] else [opt.RESUME]
    unused = [
        option
        for option in OPTIONS.values()
        if not option.applies_to(kind) and option not in exempt
    ]
    ignored = given(options, *unused)
    for name in ignored:
        say(f"warning: {prefix}`{name}` does not apply to {kind}, and is ignored. See `kind`.")
    return options | dict.fromkeys(ignored)


def check_has_scales(kind: Kind) -> None:
    """Refuse ``--scales`` for a kind whose objects cannot be grown."""
    if not kind.has_scales:
        raise ValueError(f"--scales is for labels, pieces, a phase or points, not for {kind}.")


def check_scales(options: Options) -> None:
    """Refuse a table of scales whose kind or radii would fail for every file."""
    # It imports much of SciPy, which a run without --scales does not need.
    from ..measure.scales.measure_scales import checked_radii

    kind = KINDS[options["kind"]]
    if kind.is_automatic:
        checked_radii(options["radii"], None)
    else:
        check_has_scales(kind)
        checked_radii(options["radii"], kind)


def check_following(options: Options) -> None:
    """Refuse ``--follow`` for a kind without grains, and warn if the files seem out of order."""
    from natsort import natsorted

    kind = KINDS[options["kind"]]
    if not kind.is_automatic and not kind.measured_as.grains:
        raise ValueError(f"--follow is for labels, pieces, meshes or cells, not for {kind}.")
    names = [str(file) for file in options["files"]]
    if names == sorted(names) != natsorted(names):
        say(
            "warning: --follow takes the files in the order given, in which 10 comes before 9. "
            'Put the pattern in quotes, as in "scan_*.tif", to order them by their numbers.'
        )


def check_tables(options: Options) -> None:
    """Check that the tables and the report can be written, and replace no input or table."""
    inputs = [path for path in _input_paths(options) if path.exists()]
    tables = _table_paths(options)
    for path in tables.values():
        check_table_target(path, options["overwrite"])
        if path.exists() and any(map(path.samefile, inputs)):
            raise ValueError(f"{path} is an input. Choose another name for the table.")
    for first, second in combinations(tables, 2):
        if _is_same_file(tables[first], tables[second]):
            raise ValueError(f"--{second} and --{first} name the same file.")
    if options["report"]:
        check_report(options["report"], inputs, options["overwrite"])


def label_files(options: Options) -> dict[Path, Path]:
    """Return the path of each file's labels for ``--save-labels``.

    The paths are checked: they can be written, and replace no input and no table.
    """
    if options["save_labels"] is None:
        return {}
    targets = _name_label_files(options["save_labels"], options["files"])
    if len({str(target).casefold() for target in targets.values()}) < len(targets):
        raise ValueError("--save-labels needs files of different names. Measure these one by one.")

    inputs = [path.resolve() for path in _input_paths(options)]
    tables = [path.resolve() for path in _table_paths(options).values()]
    for target in targets.values():
        # A Zarr store is a folder, and writing it would remove what lies inside.
        holds_one = any(path.is_relative_to(target.resolve()) for path in inputs + tables)
        is_input = target.exists() and any(_is_same_file(target, path) for path in inputs)
        if holds_one or is_input:
            raise ValueError(
                f"{target} is or holds an input or a table. Choose another name for the labels."
            )
        check_label_target(target, options["overwrite"])
    return targets


def _name_label_files(path: Path, files: list[Path]) -> dict[Path, Path]:
    """Give a single file this path, and each of several the path with the file's stem added."""
    if len(files) == 1:
        return {files[0]: path}
    stem, dot, suffix = path.name.rpartition(".")
    if stem.lower().endswith(".ome"):
        stem, _, ome = stem.rpartition(".")
        suffix = f"{ome}.{suffix}"
    return {file: path.with_name(f"{stem}-{file.stem}{dot}{suffix}") for file in files}


def _input_paths(options: Options) -> list[Path]:
    """List the files to measure, and those of the sample's mask and of the scan."""
    inputs = (*options["files"], options["within"], options["scan"])
    return [path for path in inputs if isinstance(path, Path)]


def _table_paths(options: Options) -> dict[str, Path]:
    """Return the tables that were asked for, by the names of their flags."""
    return {name: options[name] for name in _TABLES if options[name]}


def _is_same_file(first: Path, second: Path) -> bool:
    """Tell whether two paths name one file, which need not exist yet."""
    if first.exists() and second.exists():
        return first.samefile(second)
    # Some file systems ignore case.
    return str(first.resolve()).casefold() == str(second.resolve()).casefold()
