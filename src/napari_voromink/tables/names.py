"""What columns are called in a window or a figure, and which of them matter most.

The first half turns a column's name into words and a symbol, by a list of patterns. The second
half picks the main columns of a table, as its kind lists them, for a narrow view or a report.
"""

import re
from functools import cache

import pandas as pd

from ..interface.kinds import LABELS, kind_in
from ..interface.options import POOLS
from .notes import add_doubts_to_notes
from .registry import split_suffix
from .summary import heading, quantities

# The letters of the axes in array order, or the dimension if they are the last of z, y, x.
Axes = str | int | None

# The columns that say to which sample a row belongs.
KEYS = ("sample", *POOLS)
# The columns that say which object of its sample a row is about.
_IDS = ("label", "point", "label_a", "label_b", "window_0", "window_1", "window_2", "position")
# The columns that say why a row's values may be doubtful.
_DOUBTS = ("touches_border", "cell_touches_border", "doubt", "note")
# The columns that a summary has if its samples were measured in different ways.
_WHERE_SAMPLES_DIFFER = ("summary_of", "dimension", "unit", "method", "r_max")

# Each entry has a pattern of names, the name in words, and the symbol in matplotlib's mathtext. In
# the last two, {0} and {1} are the pattern's groups, and {axis} is the last group as axis letters.
_NAMES: list[tuple[str, str, str]] = [
    ("n_voxels", "Voxels", ""),
    ("n_points", "Points", ""),
    ("n_mesh_faces", "Faces", ""),
    ("n_pieces", "Pieces", ""),
    ("n_faces", "Voxel faces", ""),
    ("n_labels", "Labels in the frame", ""),
    ("n_inner_labels", "Labels off the border", ""),
    ("edge_weight_a", "Edge weight of the first label", ""),
    ("edge_weight_b", "Edge weight of the second label", ""),
    ("n_neighbours", "Neighbours", "Z"),
    ("label_a", "First label", ""),
    ("label_b", "Second label", ""),
    ("touches_border", "On the border", ""),
    (r"window_(\d)", "Window {axis}", ""),
    (r"centroid_(\d)", "Centroid {axis}", ""),
    (r"displacement_(\d)", "Displacement {axis}", "u_{{{axis}}}"),
    (r"normal_(\d)", "Normal {axis}", "n_{{{axis}}}"),
    ("volume", "Volume", "V"),
    ("area", "Area", "A"),
    ("length", "Length", "L"),
    ("surface_area", "Surface area", "S"),
    ("perimeter", "Perimeter", "P"),
    ("mean_width", "Mean width", r"\bar{{b}}"),
    ("equivalent_diameter", "Equivalent diameter", r"d_\mathrm{{eq}}"),
    ("sphericity", "Sphericity", r"\Psi"),
    ("elongation", "Elongation", "b/a"),
    ("flatness", "Flatness", "c/b"),
    (r"bbox_min_(\d)", "Box from {axis}", ""),
    (r"bbox_max_(\d)", "Box to {axis}", ""),
    ("feret_max", "Largest Feret diameter", r"F_\mathrm{{max}}"),
    ("feret_min", "Smallest Feret diameter", r"F_\mathrm{{min}}"),
    ("cell_volume", "Cell volume", r"V_\mathrm{{cell}}"),
    ("packing_fraction", "Local packing fraction", r"\phi_\mathrm{{local}}"),
    (r"cell_beta_(\w+)", "Cell's {0} β", r"\beta_\mathrm{{{0}}}^\mathrm{{cell}}"),
    ("cell_touches_border", "Cell on the border", ""),
    ("grey", "Grey value", ""),
    ("contact_area", "Contact area", r"S_\mathrm{{c}}"),
    ("contact_length", "Contact length", r"P_\mathrm{{c}}"),
    ("euler", "Euler characteristic", r"\chi"),
    ("volume_fraction", "Volume fraction", r"\phi"),
    ("surface_density", "Surface density", "S_V"),
    ("curvature_density", "Curvature density", "M_V"),
    ("euler_density", "Euler density", r"\chi_V"),
    (r"interface_density_(-?\d+)", "Interface with phase {0}", "S_{{V,{0}}}"),
    ("connectivity_density", "Connectivity density", r"\mathrm{{Conn.D}}"),
    ("mil_anisotropy", "MIL anisotropy", r"\mathrm{{DA}}"),
    (r"mil_radius_(\d)", "MIL radius {0}", ""),
    (r"mil_axis_(\d)_(\d)", "MIL axis {0}, {axis}", ""),
    ("volume_fraction_material_error", "Material's error, volume", ""),
    ("surface_density_material_error", "Material's error, surface", ""),
    ("beta_surface_material_error", "Material's error, β", ""),
    ("rms_height", "RMS height", r"S_\mathrm{{q}}"),
    ("tilt", "Tilt of the map", ""),
    ("beta_surface", "Surface β", r"\beta_\mathrm{{surface}}"),
    ("beta_curvature", "Curvature β", r"\beta_\mathrm{{curvature}}"),
    ("beta_volume", "Volume β", r"\beta_\mathrm{{volume}}"),
    ("beta_in_plane", "In-plane β", r"\beta_\mathrm{{plane}}"),
    (r"beta_phi_(\d)", "β of Φ{0}", r"\beta(\Phi_{{{0}}})"),
    ("fit_share", "Share of the Voronoi fit", ""),
    ("in_plane_angle", "Direction of steepest slopes", ""),
    (r"q(\d+)", "Structure metric q{0}", "q_{{{0}}}"),
    (r"(\w+)_eigenvalue_(\d)", "{0} eigenvalue {1}", r"\lambda_{{{1}}}"),
    (r"(\w+)_axis_(\d)_(\d)", "{0} axis {1}, {axis}", ""),
    (r"(\w+)_axis_(\d)_cone", "{0} axis {1}, 95 % cone", ""),
    (r"phi_(\d+)_r(\d+)_s(\d+)", "Φ{0} (r {1}, s {2})", r"\Phi_{{{0}}}^{{{1},{2}}}"),
    (
        r"phi_(\d+)_r(\d+)_s(\d+)_(\d+)",
        "Φ{0} (r {1}, s {2}), {axis}",
        r"(\Phi_{{{0}}}^{{{1},{2}}})_{{{axis}}}",
    ),
    (r"fabric_(\d\d)", "Fabric {axis}", "F_{{{axis}}}"),
    ("radius", "Radius", "R"),
    ("distance_cdf", "Share within this distance", "H"),
    ("r_max", "Largest radius R_n", "R_n"),
    ("n_border", "On the border", ""),
    ("n_doubtful", "Doubtful", ""),
    ("n_whole", "Whole, with a tensor", ""),
    ("coordination", "Mean coordination", r"\bar{{Z}}"),
    ("overall_beta", "Overall β", r"\beta_\mathrm{{overall}}"),
    ("fabric_beta", "Fabric β", r"\beta_\mathrm{{fabric}}"),
    ("alignment_p", "Alignment p-value", ""),
    ("aligned", "Aligned beyond chance", ""),
]
# The words for a suffix, where they are not the suffix itself.
_SUFFIXES = {
    "se": "standard error",
    "std": "standard deviation",
    "shift": "shift without the doubtful",
    "q25": "lower quartile",
    "q75": "upper quartile",
    "low": "95 % from",
    "high": "95 % to",
}
# Where the words would only repeat the symbol, a figure has these words instead.
_BESIDE_SYMBOL = {
    r"\w*beta\w*": "Anisotropy index",
    r"q\d+": "Structure metric",
    r"phi_\w+|fabric_\d\d|normal_\d": "Component",
    r"(\w+)_eigenvalue_\d": r"\1 eigenvalue",
    "r_max": "Largest radius",
}


def space_letters(table: pd.DataFrame) -> str:
    """Return the letters of the table's axes 0, 1 (and 2), such as "zyx", or "" if unknown."""
    d = table.attrs.get("dimension")
    usual_letters = "zyx"[-d:] if d else ""
    return str(table.attrs.get("space_axes") or usual_letters)


@cache
def readable(column: str, axes: Axes = None) -> str:
    """Name a column in plain words. If ``axes`` are given, it has their letters for numbers."""
    quantity, suffixes = split_suffix(column)
    words, _ = _words_and_symbol(quantity, axes)
    return _with_suffixes(words, suffixes)


@cache
def symbol(column: str, axes: Axes = None) -> str:
    """Name a column for a figure, with its symbol in mathtext, such as 'Volume $V$'."""
    quantity, suffixes = split_suffix(column)
    words, mathtext = _words_and_symbol(quantity, axes)
    if not mathtext:
        return _with_suffixes(literal(words), suffixes)
    for pattern, shorter_words in _BESIDE_SYMBOL.items():
        match = re.fullmatch(pattern, quantity)
        if match:
            words = _capitalise(match.expand(shorter_words))
    return _with_suffixes(f"{literal(words)} ${mathtext}$", suffixes)


def _words_and_symbol(quantity: str, axes: Axes) -> tuple[str, str]:
    """Look a quantity up in `_NAMES`. One that is not listed keeps its name, and has no symbol."""
    for pattern, words, mathtext in _NAMES:
        match = re.fullmatch(pattern, quantity)
        if match:
            groups = match.groups()
            axis = _as_axis_letters(groups[-1], axes) if groups else ""
            words = words.format(*groups, axis=axis)
            return _capitalise(words), mathtext.format(*groups, axis=axis)
    return _capitalise(quantity.replace("_", " ")), ""


def _as_axis_letters(digits: str, axes: Axes) -> str:
    """Replace the numbers of axes by their letters, as "02" by "zx"."""
    letters = "zyx"[-axes:] if isinstance(axes, int) else (axes or "")
    return digits.translate(str.maketrans("012"[: len(letters)], letters))


def _with_suffixes(name: str, suffixes: tuple[str, ...]) -> str:
    suffix_words = [_SUFFIXES.get(suffix, suffix) for suffix in suffixes]
    return ", ".join([name, *suffix_words])


def _capitalise(text: str) -> str:
    """Make the first letter a capital. Unlike `str.capitalize`, leave the others as they are."""
    return text[:1].upper() + text[1:]


def literal(text: str) -> str:
    """Escape text from a file or a user, so that a figure does not take it for mathtext."""
    return text.replace("$", r"\$")


def column_unit(table: pd.DataFrame, column: str) -> str:
    """Return the unit of a column, or "" if it has none."""
    return str(table.attrs.get("units", {}).get(column, ""))


def readable_heading(table: pd.DataFrame, column: str) -> str:
    """Name a column in plain words with its unit, such as 'Volume (µm³)'."""
    name = readable(column, space_letters(table))
    unit = column_unit(table, column)
    return f"{name} ({unit})" if unit else name


def axis_label(table: pd.DataFrame, column: str) -> str:
    """Label a figure's axis with a column's words, symbol and unit, such as 'Volume $V$ (µm³)'."""
    name = symbol(column, space_letters(table))
    unit = column_unit(table, column)
    return f"{name} ({literal(unit)})" if unit else name


def key_columns(table: pd.DataFrame) -> list[str]:
    """List the columns that say which file, frame and object a row is about."""
    return [name for name in (*KEYS, *_IDS) if name in table]


def main_quantities(table: pd.DataFrame) -> list[str]:
    """List the measured values that most people want of this table, the most wanted first."""
    # A table that does not name its kind is taken for one of labels.
    kind = kind_in({"kind": LABELS.name} | table.attrs)
    names = [name for name in kind.main if name in table] + _requested_quantities(table)
    if kind.is_summary:
        names += [name for name in table.columns if name.endswith("_median")]
    return names


def _tying_columns(table: pd.DataFrame) -> list[str]:
    """List the columns that tie rows together: a grain's track, and a group from the window."""
    return [name for name in ("track", "group") if name in table]


def main_columns(table: pd.DataFrame) -> list[str]:
    """List the key columns, the main quantities, and the columns that cast doubt on those."""
    doubts = [name for name in _DOUBTS if name in table]
    return key_columns(table) + _tying_columns(table) + main_quantities(table) + doubts


def table_columns(table: pd.DataFrame, all_columns: bool) -> list[str]:
    """List the columns for a narrow view: the main ones, and then on request all others."""
    names = [
        *key_columns(table),
        *_tying_columns(table),
        *_leading_quantities(table),
        *main_columns(table),
    ]
    if all_columns:
        names += list(table.columns)
    return list(dict.fromkeys(names))


def plotted_columns(table: pd.DataFrame) -> list[str]:
    """List all quantities that can be plotted, the main ones first."""
    names = [*_leading_quantities(table), *main_quantities(table), *quantities(table)]
    return list(dict.fromkeys(names))


def _requested_quantities(table: pd.DataFrame) -> list[str]:
    """List the columns that a choice of r and s has added, and the interfaces between phases."""
    pattern = r"beta_phi_\d|interface_density_-?\d+"
    if table.attrs.get("s", 2) > 2:
        pattern += r"|q\d+"
    return [name for name in table.columns if re.fullmatch(pattern, str(name))]


def _leading_quantities(table: pd.DataFrame) -> list[str]:
    """List the quantities that a narrow view shows before the other main ones."""
    first = [name for name in kind_in(table.attrs).first if name in table]
    return first + _requested_quantities(table)


def compact_table(table: pd.DataFrame) -> pd.DataFrame:
    """Keep the main columns of a table or a summary and their uncertainties, named with units.

    Parameters
    ----------
    table : DataFrame
        As it was measured or summarised.

    Returns
    -------
    pandas.DataFrame
        The parameters stay in ``attrs``, and `io.write_table` puts them into one cell instead
        of a column for each.

    Examples
    --------
    >>> table = vm.measure_labels(np.pad(np.ones((20, 20), int), 2), 0.5, unit="mm")
    >>> list(vm.compact_table(table).columns[:2])
    ['label', 'area (mm²)']
    """
    if table.attrs.get("compact"):
        return table.copy()
    headings = {name: heading(table, name) for name in _compact_columns(table)}
    compact = table[list(headings)].rename(columns=headings)
    units = {new_name: column_unit(table, name) for name, new_name in headings.items()}
    compact.attrs = {**table.attrs, "units": units, "compact": True}
    add_doubts_to_notes(compact)
    return compact


def _compact_columns(table: pd.DataFrame) -> list[str]:
    """List the columns that a compact table keeps."""
    if "kind" not in table.attrs:
        raise ValueError(
            "The table has no attrs, so its units are unknown. Pass it as it was measured."
        )
    names = []
    for name in main_columns(table):
        names += [name, f"{name}_uncertainty"]
    if kind_in(table.attrs).is_summary:
        names = _with_quartiles([*names, *_WHERE_SAMPLES_DIFFER])
    return [name for name in names if name in table]


def _with_quartiles(names: list[str]) -> list[str]:
    """Put the two quartiles after each median."""
    extended = []
    for name in names:
        extended.append(name)
        if "_median" in name:
            extended += [name.replace("_median", "_q25"), name.replace("_median", "_q75")]
    return extended
