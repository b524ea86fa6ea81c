"""What columns are called in a window or a figure, and which of them matter most.

The main columns of a table, for reading and for pasting into a report.
"""

import re
from functools import cache

import pandas as pd

from ..interface.kinds import LABELS, SUMMARY, kind_in
from ..interface.options import POOLS
from .registry import split_suffix
from .summary import heading, quantities

# A pattern, its name in words, and its symbol in matplotlib's mathtext. In both, {0} and {1} are
# the pattern's groups, and {axis} is the letter of the last group.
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
    ("n_whole", "Whole, with a tensor", ""),
    ("coordination", "Mean coordination", r"\bar{{Z}}"),
    ("overall_beta", "Overall β", r"\beta_\mathrm{{overall}}"),
    ("fabric_beta", "Fabric β", r"\beta_\mathrm{{fabric}}"),
    ("alignment_p", "Alignment p-value", ""),
    ("aligned", "Aligned beyond chance", ""),
]
_SUFFIXES = {
    "se": "standard error",
    "q25": "lower quartile",
    "q75": "upper quartile",
    "low": "95 % from",
    "high": "95 % to",
}
# Where the words would only repeat the symbol, a figure has these.
_BESIDE_SYMBOL = {
    r"\w*beta\w*": "Anisotropy index",
    r"q\d+": "Structure metric",
    r"phi_\w+|fabric_\d\d|normal_\d": "Component",
    r"(\w+)_eigenvalue_\d": r"\1 eigenvalue",
    "r_max": "Largest radius",
}

KEYS = ("sample", *POOLS)
_IDS = ("label", "point", "label_a", "label_b", "window_0", "window_1", "window_2", "position")


# The letters of the axes in array order, or the dimension for z, y, x.
Axes = str | int | None


def space_letters(table: pd.DataFrame) -> str:
    """The names of the table's axes 0, 1 (and 2), such as "zyx"; empty if they are not known."""
    d = table.attrs.get("dimension")
    return str(table.attrs.get("space_axes") or ("zyx"[-d:] if d else ""))


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def _words_and_symbol(name: str, axes: Axes) -> tuple[str, str]:
    for pattern, words, math in _NAMES:
        if found := re.fullmatch(pattern, name):
            axis = found.groups()[-1] if found.groups() else ""
            letters = "zyx"[-axes:] if isinstance(axes, int) else axes or ""
            axis = axis.translate(str.maketrans("012"[: len(letters)], letters))
            parts = found.groups()
            return _capital(words.format(*parts, axis=axis)), math.format(*parts, axis=axis)
    return _capital(name.replace("_", " ")), ""


@cache
def readable(column: str, axes: Axes = None) -> str:
    """A column's name in plain words. With ``axes``, those have letters and not numbers."""
    name, suffixes = split_suffix(column)
    return ", ".join([_words_and_symbol(name, axes)[0], *(_SUFFIXES.get(s, s) for s in suffixes)])


@cache
def symbol(column: str, axes: Axes = None) -> str:
    """A column's name for a figure, with its symbol in mathtext, such as 'Volume $V$'."""
    name, suffixes = split_suffix(column)
    words, math = _words_and_symbol(name, axes)
    for pattern, shorter in _BESIDE_SYMBOL.items():
        if math and (found := re.fullmatch(pattern, name)):
            words = _capital(found.expand(shorter))
    named = f"{literal(words)} ${math}$" if math else literal(words)
    return ", ".join([named, *(_SUFFIXES.get(s, s) for s in suffixes)])


def literal(text: str) -> str:
    """Text from a file or a user, which a figure must not take for mathtext."""
    return text.replace("$", r"\$")


def column_unit(table: pd.DataFrame, column: str) -> str:
    """The unit of a column, or nothing."""
    return str(table.attrs.get("units", {}).get(column, ""))


def readable_heading(table: pd.DataFrame, column: str) -> str:
    """Plain words and the unit, such as 'Volume (µm³)'."""
    name, unit = readable(column, space_letters(table)), column_unit(table, column)
    return f"{name} ({unit})" if unit else name


def axis_label(table: pd.DataFrame, column: str) -> str:
    """Words, symbol and unit for the axis of a figure, such as 'Volume $V$ (µm³)'."""
    name, unit = symbol(column, space_letters(table)), column_unit(table, column)
    return f"{name} ({literal(unit)})" if unit else name


def key_columns(table: pd.DataFrame) -> list[str]:
    """The columns that say which file, frame and object a row is about."""
    return [name for name in (*KEYS, *_IDS) if name in table]


def _added(table: pd.DataFrame) -> list[str]:
    """What a choice of r and s has added to the table, or its phases."""
    pattern = r"beta_phi_\d|interface_density_-?\d+" + r"|q\d+" * (table.attrs.get("s", 2) > 2)
    return [name for name in table.columns if re.fullmatch(pattern, str(name))]


def main_quantities(table: pd.DataFrame) -> list[str]:
    """The measured values that most people want of this kind of table, the first most."""
    kind = kind_in({"kind": LABELS.name} | table.attrs)
    medians = [name for name in table.columns if kind is SUMMARY and name.endswith("_median")]
    return [name for name in kind.main if name in table] + _added(table) + medians


def main_columns(table: pd.DataFrame) -> list[str]:
    """Which row it is, the main quantities, and what makes them doubtful."""
    doubts = [name for name in ("touches_border", "cell_touches_border", "note") if name in table]
    return key_columns(table) + main_quantities(table) + doubts


def _first(table: pd.DataFrame) -> list[str]:
    return [name for name in kind_in(table.attrs).first if name in table] + _added(table)


def table_columns(table: pd.DataFrame, all_columns: bool) -> list[str]:
    """For a narrow table: the main columns, and after them the others if they are wanted."""
    names = [*key_columns(table), *_first(table), *main_columns(table)]
    return list(dict.fromkeys([*names, *(table.columns if all_columns else ())]))


def plotted_columns(table: pd.DataFrame) -> list[str]:
    """All quantities, the main ones first."""
    return list(dict.fromkeys([*_first(table), *main_quantities(table), *quantities(table)]))


_WHERE_SAMPLES_DIFFER = ("summary_of", "dimension", "unit", "method", "r_max")


def _columns(table: pd.DataFrame) -> list[str]:
    """A phase or a cloud has few values, so there is room for their uncertainties."""
    kind = kind_in(table.attrs)
    if "kind" not in table.attrs:
        raise ValueError(
            "The table has no attrs, so its units are unknown. Pass it as it was measured."
        )
    suffixes = ("",) if kind.many else ("", "_uncertainty")
    names = [name + suffix for name in main_columns(table) for suffix in suffixes]
    if kind is SUMMARY:
        names = [
            own
            for name in (*names[:-1], *_WHERE_SAMPLES_DIFFER, names[-1])
            for own in dict.fromkeys(
                name.replace("_median", s) for s in ("_median", "_q25", "_q75")
            )
        ]
    return [name for name in names if name in table]


def compact_table(table: pd.DataFrame) -> pd.DataFrame:
    """The dozen main columns of a table or a summary, with their units in their names.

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
    headings = {name: heading(table, name) for name in _columns(table)}
    compact = table[list(headings)].rename(columns=headings)
    units = {new: column_unit(table, name) for name, new in headings.items()}
    compact.attrs = {**table.attrs, "units": units, "compact": True}
    return compact
