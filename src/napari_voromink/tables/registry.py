"""The registry of result columns: what each means, and its unit.

A column's name is a quantity, such as ``volume``, and may have suffixes that say what is stated of
it, as in ``volume_median_low``. The quantity is looked up in a list of patterns. No column ever
leaves that list, since saved tables must still open.
"""

import re
from functools import cache

# Each entry has a pattern of names, a rule for the unit, and the meaning. The first match counts.
# The rule is "" for a pure number, "angle" for degrees, or the power of length. That power may
# depend on the dimension d, or on the order k and the rank r of a tensor.
_COLUMNS: list[tuple[str, str, str]] = [
    ("label", "", "The label's id"),
    ("point", "", "The row of the cell's point, counted from 0"),
    ("n_mesh_faces", "", "Number of triangles (2D: edges)"),
    ("frame|channel|slice", "", "Index along this axis of the image, or of a frame of points"),
    ("file", "", "The file that was measured"),
    ("dataset", "", "The image or channel of the file"),
    ("sample", "", "The name of the table that was summarised"),
    ("n_voxels|n_points", "", "Number of voxels or points"),
    (r"window_\d", "", "Index of the window along this axis"),
    (
        "n_pieces",
        "",
        "Number of connected pieces; touching corners connect, and cavities of a mesh count",
    ),
    (r"centroid_\d", "1", "Centre of the label or window along this axis, in array order"),
    ("track", "", "The number that a grain keeps from frame to frame"),
    (r"displacement_\d", "1", "Move of the centroid along this axis since the previous frame"),
    ("displacement", "1", "Distance that the centroid has moved since the previous frame"),
    ("rotation", "angle", "Least turn of the grain's axes since the previous frame"),
    ("touches_border", "", "Whether the image border cuts the label"),
    ("edge_weight", "", "Weight that makes up for leaving out the labels on the border"),
    ("n_neighbours", "", "Number of other labels or cells that share a face"),
    ("contact_area", "2", "Surface shared with other labels"),
    ("contact_length", "1", "Outline shared with other labels"),
    ("label_a|label_b", "", "The lower and the higher id of two labels that touch"),
    ("n_faces", "", "Number of voxel faces that the two labels share"),
    ("n_labels", "", "Number of labels in this frame, whether they touch any or not"),
    ("n_inner_labels", "", "Number of labels in this frame that do not touch the border"),
    ("edge_weight_[ab]", "", "The edge weight of label_a or label_b: 0 on the border"),
    ("total_edge_weight", "", "Sum of the edge weights of all labels in this frame"),
    ("length", "1", "Length of the contact"),
    (r"normal_\d", "", "Component of the unit normal, from label_a to label_b, in array order"),
    ("equivalent_diameter", "1", "Diameter of the ball (2D: disc) of equal size"),
    ("sphericity", "", "Area of the ball of equal volume over the surface area: 1 for a ball"),
    ("circularity", "", "4π times the area over the squared perimeter: 1 for a disc"),
    ("elongation", "", "Middle over long axis (2D: short over long): low for a rod"),
    ("flatness", "", "Short over middle axis: low for a disc"),
    ("(long|middle|short)_axis_length", "1", "Axis of the ellipsoid with the same volume tensor"),
    (r"bbox_min_\d", "", "Index of the label's first voxel along this axis, in array order"),
    (r"bbox_max_\d", "", "Index after the label's last voxel along this axis, in array order"),
    ("feret_max", "1", "Largest calliper diameter"),
    ("feret_min", "1", "Smallest calliper diameter"),
    ("solidity", "", "Share of its convex hull that the label fills: 1 if it is convex"),
    ("cell_volume", "d", "Volume (2D: area) of the space nearer to this label than to any other"),
    ("packing_fraction", "", "Share of its Set Voronoi cell that the label fills"),
    ("cell_beta_surface", "", "Isotropy of the normals of the label's cell: 1 is isotropic"),
    ("cell_beta_curvature", "", "Isotropy of the cell's normals, weighted by curvature"),
    ("cell_beta_volume", "", "Isotropy of the cell's volume: 1 is isotropic"),
    ("cell_touches_border", "", "Whether the border cuts the label's cell"),
    ("grey", "", "Grey value of the label's voxels in the scan"),
    ("doubt", "", "From 0 to 1: that the label is a part of a grain, or more than one"),
    ("long_axis_angle", "angle", "Direction of the long axis, from x towards y"),
    ("short_axis_angle", "angle", "Direction of the short axis, from x towards y"),
    ("long_axis_tilt", "angle", "Angle between the long axis and z"),
    ("short_axis_tilt", "angle", "Angle between the short axis and z"),
    ("long_axis_azimuth", "angle", "Where the long axis leans as z rises, from x towards y"),
    ("short_axis_azimuth", "angle", "Where the short axis leans as z rises, from x towards y"),
    ("volume", "3", "Volume"),
    ("area", "2", "Area"),
    ("surface_area", "2", "Surface area"),
    ("projected_area", "2", "Area of the measured part of the map, seen from above"),
    ("triangulated_area", "2", "Area of the same part, from triangles between the pixels"),
    ("area_ratio|triangulated_ratio", "", "Surface area over projected area"),
    ("rms_height", "1", "Root mean square of the heights about their mean (Sq)"),
    ("tilt", "angle", "Slope of the plane fitted to the heights, before any levelling"),
    ("perimeter", "1", "Perimeter"),
    ("mean_width", "1", "Mean calliper diameter, if the body is convex"),
    ("euler", "", "Euler characteristic: pieces - tunnels + cavities (2D: pieces - holes)"),
    ("volume_fraction", "", "Share of the sample that the phase fills"),
    ("surface_density", "-1", "Interface area per volume (2D: length per area)"),
    ("curvature_density", "-2", "Integral of the mean curvature per volume"),
    ("euler_density", "-d", "Euler characteristic per volume"),
    (r"interface_density_-?\d+", "-1", "Interface with the phase of this value, per volume"),
    ("phase", "", "The value of the phase"),
    ("position", "1", "Middle of the slab along its axis, or radius of the ring"),
    ("plate_thickness", "1", "Twice the volume over the area: the thickness, if it were plates"),
    ("plate_separation", "1", "The same of the rest of the sample"),
    ("connectivity_density", "-d", "Loops per volume, if all is one piece without cavities"),
    ("mil_anisotropy", "", "Degree of anisotropy of the mean intercept length: 0 is isotropic"),
    (r"mil_radius_\d", "1", "Radius of the ellipsoid of mean intercept lengths; 0 is the least"),
    (
        "(volume_fraction|beta_surface)_material_error",
        "",
        "Standard error as an estimate for the material, from the size of the sample",
    ),
    ("surface_density_material_error", "-1", "Standard error as an estimate for the material"),
    ("beta_surface", "", "Isotropy of the surface normals: 1 is isotropic, 0 flat"),
    ("beta_curvature", "", "Isotropy of the normals, weighted by curvature: 1 is isotropic"),
    ("beta_volume", "", "Isotropy of the mass distribution: 1 is isotropic"),
    ("beta_in_plane", "", "Isotropy of the slopes within the plane: 1 is isotropic"),
    (
        "in_plane_angle",
        "angle",
        "Direction of the steepest slopes (across the grooves), from axis x towards y",
    ),
    (r"q\d+", "", "Strength of this rotational symmetry in the normals: 0 for a ball"),
    (
        r"surface_eigenvalue_\d",
        "d - 1",
        "Eigenvalue of the surface tensor; 0 is the smallest in size",
    ),
    (
        r"curvature_eigenvalue_\d",
        "d - 2",
        "Eigenvalue of the curvature tensor; 0 is the smallest in size",
    ),
    (
        r"volume_eigenvalue_\d",
        "d + 2",
        "Eigenvalue of the centred volume tensor; 0 is the smallest",
    ),
    (r"\w+_axis_\d_\d", "", "Component of the unit axis of that eigenvalue, in array order"),
    (r"\w+_axis_\d", "angle", "Direction of that principal axis"),
    (r"phi_\d+_r\d+_s\d+(_\d+)?", "k + r", "Component of the Minkowski tensor"),
    (r"beta_phi_\d", "", "Isotropy of this tensor of the chosen ranks, contracted to rank 2"),
    (
        "fit_share",
        "",
        "Share of the Voronoi fit in the surface tensor; the rest is a local estimate",
    ),
    ("radius", "1", "How far the object was grown; a negative radius shrinks it"),
    (
        "distance_cdf",
        "",
        "Share of the rest (at a negative radius, of the phase) this near to the interface",
    ),
    ("r_max", "1", "R_n, the largest radius of the fit"),
    ("note", "", "Why a value is missing or doubtful"),
    ("count", "", "Number of rows that were summarised"),
    ("n_border", "", "How many of them touch the border"),
    ("n_doubtful", "", "How many of them have a doubt of 0.5 or more"),
    ("n_whole", "", "Number of rows that have the tensor and are not cut by the border"),
    ("overall_beta", "", "Isotropy of the tensor summed over the whole grains: 1 is isotropic"),
    (r"\w+_axis_\d_cone", "angle", "95 % of the resamples' axes lie within this angle"),
    ("alignment_p", "", "Chance that the same grains, turned at random, are as much aligned"),
    ("aligned", "", "Whether alignment_p is at most 0.05"),
    ("coordination", "", "Mean number of neighbours of a label"),
    (r"fabric_\d\d", "", "Component of the contact fabric tensor, in array order"),
    ("fabric_beta", "", "Isotropy of the contact fabric tensor: 1 is isotropic"),
    ("summary_of", "", "The kind of table that was summarised"),
    ("dimension", "", "Number of axes in space"),
    ("unit", "", "The unit of length in this row"),
    ("method", "", "The estimator"),
    ("space_axes", "", "The axes in space, in the order in which the columns number them"),
    ("edge_uncertainty_setting", "1", "How far the segmented surface may lie from the true one"),
]
# The words that a suffix puts before the meaning of its quantity.
_SUFFIXES = {
    "se": "Standard error (sampling noise only) of",
    "uncertainty": "Uncertainty (one standard deviation) of",
    "median": "Median of",
    "q25": "Lower quartile of",
    "q75": "Upper quartile of",
    "mean": "Mean of",
    "std": "Standard deviation of",
    "shift": "Change without the doubtful grains of",
    "count": "Number of values of",
    "low": "Lower end of the 95 % bootstrap interval of",
    "high": "Upper end of the 95 % bootstrap interval of",
}
# The quantities that get a column with the suffix "uncertainty".
_WITH_UNCERTAINTY = (
    "volume", "area", "surface_area", "perimeter", "mean_width", "volume_fraction",
    "surface_density", "curvature_density", "beta_surface", "beta_curvature", "beta_volume",
    "area_ratio", "beta_in_plane",
)  # fmt: skip
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# The powers of length in columns: from a density in 3D to a tensor with k = 3 and r = 10.
_POWERS = range(-3, 14)


def split_suffix(column: str) -> tuple[str, tuple[str, ...]]:
    """Split a column's name into its quantity and its suffixes, such as ("median", "low")."""
    stem, _, suffix = column.rpartition("_")
    if not stem or suffix not in _SUFFIXES:
        return column, ()
    quantity, earlier_suffixes = split_suffix(stem)
    return quantity, (*earlier_suffixes, suffix)


@cache
def _rule_and_meaning(column: str) -> tuple[str, str]:
    """Look up the rule for a column's unit and its quantity's meaning, or raise KeyError."""
    quantity, suffixes = split_suffix(column)
    for pattern, rule, meaning in _COLUMNS:
        if re.fullmatch(pattern, quantity):
            # A number of values has no unit, whatever the values have.
            return ("" if "count" in suffixes else rule), meaning
    raise KeyError(f"{column} is not a result column")


def has_uncertainty(column: str) -> bool:
    """Tell whether the tables that have this column state an uncertainty for it."""
    return column in _WITH_UNCERTAINTY


def is_direction(column: str) -> bool:
    """Tell whether a column is an angle that wraps round, or part of a vector of arbitrary sign."""
    return bool(re.fullmatch(r"\w+_(angle|azimuth|axis_\d_\d)|normal_\d", column))


def describe(column: str) -> str:
    """Return the meaning of a column in plain words. Its name may end in its unit, in brackets."""
    column = column.partition(" (")[0]
    _, suffixes = split_suffix(column)
    _, meaning = _rule_and_meaning(column)
    stated = [_SUFFIXES[suffix] for suffix in reversed(suffixes)]
    return ": ".join([*stated, meaning])


@cache
def unit_of(column: str, unit: str, d: int, *, per_volume: bool = False) -> str:
    """Return a column's unit, such as 'µm³', for lengths in ``unit``.

    With ``per_volume``, tensors and their eigenvalues are densities, as those of a phase are.
    """
    rule, _ = _rule_and_meaning(column)
    if not rule:
        return ""
    if rule == "angle":
        return "°"
    power = _power_by_rule(rule, column, d)
    is_of_a_tensor = rule == "k + r" or "eigenvalue" in column
    if per_volume and is_of_a_tensor:
        power -= d
    if power == 0:
        return ""
    return unit if power == 1 else _raised(unit, power)


def known_unit(column: str, unit: str, d: int, per_volume: bool) -> str:
    """Return a column's unit like `unit_of`, but none for a column that the user added."""
    try:
        return unit_of(column, unit, d, per_volume=per_volume)
    except KeyError:
        return ""


def length_power(column_unit: str, unit: str) -> int:
    """Return the power of ``unit`` in a column's unit: 3 for 'µm³', 0 for an angle or a ratio."""
    if column_unit == unit:
        return 1
    power_by_unit = {_raised(unit, power): power for power in _POWERS}
    return power_by_unit.get(column_unit, 0)


def _power_by_rule(rule: str, column: str, d: int) -> int:
    """Evaluate a rule for the power of length."""
    if rule == "k + r":
        k, r = re.findall(r"\d+", column)[:2]
        return int(k) + int(r)
    by_dimension = {"d": d, "-d": -d, "d - 1": d - 1, "d - 2": d - 2, "d + 2": d + 2}
    return by_dimension[rule] if rule in by_dimension else int(rule)


def _raised(unit: str, power: int) -> str:
    return unit + str(power).translate(_SUPERSCRIPTS)
