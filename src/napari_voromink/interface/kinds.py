"""The kinds of object that can be measured, each declared once.

Other code asks a kind what it can do, and does not compare its name.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

Data = Literal["image", "heights", "points", "mesh"]


@dataclass(frozen=True, repr=False)
class Kind:
    """What is measured, by which functions, and what its table allows.

    Attributes
    ----------
    name, label, noun
        In ``--kind`` and in ``attrs``; in the window's list; and one of them in a sentence.
    data
        The `Dataset.kind` that it is measured in.
    measure, profile
        The public functions that give its table and its profiles. Without profiles it has no
        method and no R_n. Without ``measure``, its profiles are fitted.
    main, first, overall
        The columns that most people want; those that a narrow table shows first; and those of
        its summary that are plotted against time.
    overlays
        What the viewer can draw of its table.
    of_labels, of_a_mask
        Whether it reads ids, or the voxels of one value.
    becomes
        The kind that it is once the mask is split into pieces.
    many
        Whether a frame has many objects. If not it has one row, unless it is mapped.
    grains, pairs
        Whether the rows are bodies that the border may cut, or are between two labels.
    per_volume, in_plane, has_position
        Whether its tensors are densities; say most within the plane; and may have r > 0.
    fixed_grids
        Whether its grids, and so its table, are the same however far it was sampled.
    methods
        Those that it takes, its default first.
    """

    name: str
    label: str = ""
    noun: str = ""
    data: Data = "image"
    measure: str | None = None
    profile: str | None = None
    main: tuple[str, ...] = ()
    first: tuple[str, ...] = ()
    overall: tuple[str, ...] = ()
    overlays: frozenset[str] = frozenset()
    of_labels: bool = False
    of_a_mask: bool = False
    becomes: "Kind | None" = None
    many: bool = False
    grains: bool = False
    pairs: bool = False
    per_volume: bool = False
    in_plane: bool = False
    has_position: bool = False
    fixed_grids: bool = True
    methods: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return self.name

    @property
    def in_image(self) -> bool:
        """Whether it lies in the voxels of an image, which may be segmented first."""
        return self.data == "image"

    @property
    def measured_as(self) -> "Kind":
        """The kind of its table."""
        return self.becomes or self

    @property
    def is_automatic(self) -> bool:
        """Whether the kind is left to be decided from the data."""
        return self is AUTO

    @property
    def has_scales(self) -> bool:
        """Whether objects of this kind can be grown for a table of scales."""
        return self.measured_as.name in GROWN

    @property
    def is_summary(self) -> bool:
        """Whether each row sums up a sample of another table's rows."""
        return self is SUMMARY

    @property
    def by_radius(self) -> bool:
        """Whether the table has each object once for every radius by which it was grown."""
        return self is SCALES

    def method_for(self, method: str) -> str:
        """A method that does not serve this kind stands for its default."""
        return method if method in self.methods or not self.methods else self.methods[0]


_BODY = ("volume", "area", "equivalent_diameter", "surface_area", "perimeter")
_BETAS = ("beta_surface", "beta_curvature", "beta_volume")
_METHODS = ("corrected", "steiner", "lsq", "fd")

# Stands for labels, or for a mask its pieces or its phase, until the image has been looked at.
AUTO = Kind("auto", "automatic")
LABELS = Kind(
    "labels", "labels", "label", measure="measure_labels", profile="profile_labels",
    main=(
        *_BODY, "sphericity", "circularity", "elongation", "flatness", *_BETAS,
        "long_axis_tilt", "long_axis_azimuth", "long_axis_angle", "n_neighbours",
        "feret_max", "feret_min", "solidity",
        "cell_volume", "packing_fraction", "cell_beta_surface",
    ),
    first=("beta_surface", "beta_curvature"), overall=("count", "overall_beta", "coordination"),
    overlays=frozenset({"colours", "glyphs", "labels"}),
    of_labels=True, many=True, grains=True, has_position=True, methods=_METHODS,
)  # fmt: skip
CONTACTS = Kind(
    "contacts", "contacts", "contact", measure="measure_contacts",
    main=("area", "length", "normal_0", "normal_1", "normal_2", "beta_surface", "n_faces"),
    overall=("count", "fabric_beta"), overlays=frozenset({"normals"}),
    of_labels=True, many=True, pairs=True,
)  # fmt: skip
PIECES = Kind("pieces", "pieces of a mask", of_a_mask=True, becomes=LABELS)
PHASE = Kind(
    "phase", "whole phase", "phase", measure="measure_phase", profile="profile_phase",
    main=(
        "volume_fraction", "surface_density", "curvature_density", "euler_density", *_BETAS,
        "mil_anisotropy", "plate_thickness", "plate_separation", "connectivity_density",
        "volume_fraction_material_error", "surface_density_material_error",
        "beta_surface_material_error",
    ),
    of_a_mask=True, per_volume=True, methods=_METHODS,
)  # fmt: skip
PHASES = Kind(
    "phases", "several phases", "set of phases", measure="measure_phases", main=PHASE.main,
    per_volume=True,
)  # fmt: skip
SURFACE = Kind(
    "surface", "height map", "height map", "heights", "measure_surface", "profile_surface",
    main=(
        "surface_area", "projected_area", "area_ratio", "triangulated_ratio", "rms_height",
        "tilt", "beta_surface", "beta_in_plane", "in_plane_angle",
    ),
    # Its triangles need no correction.
    in_plane=True, fixed_grids=False, methods=("lsq", "fd"),
)  # fmt: skip
POINTS = Kind(
    "points", "point cloud", "point cloud", "points", profile="profile_points",
    main=("n_points", *_BODY, "mean_width", "euler", *_BETAS),
    has_position=True, fixed_grids=False, methods=("corrected", "lsq", "fd"),
)  # fmt: skip
POINT_CELLS = Kind(
    "cells", "Voronoi cells", "cell", "points", "measure_cells",
    main=(*_BODY, "sphericity", "circularity", *_BETAS, "n_neighbours"),
    first=("beta_surface",), overall=("count", "overall_beta", "coordination"),
    overlays=frozenset({"colours"}), many=True, grains=True,
)  # fmt: skip
MESH = Kind(
    "mesh", "mesh", "piece", "mesh", "measure_mesh",
    main=tuple(name for name in LABELS.main if name != "n_neighbours"),
    first=LABELS.first, overall=("count", "overall_beta"),
    overlays=frozenset({"colours"}), many=True, grains=True, has_position=True,
)  # fmt: skip

KINDS = {
    kind.name: kind
    for kind in (AUTO, LABELS, CONTACTS, PIECES, PHASE, PHASES, SURFACE, POINTS, POINT_CELLS, MESH)
}

# It is no object, but a kind of table.
SUMMARY = Kind(
    "summary",
    main=(
        "count", "n_border", "overall_beta", "overall_beta_low", "overall_beta_high",
        "alignment_p", "aligned", "fabric_beta", "fabric_beta_low", "fabric_beta_high",
        "coordination",
    ),
    first=("count", "overall_beta", "aligned", "beta_surface_median"),
)  # fmt: skip
# So are the rows of one of `GROWN` by radius. Its attrs name that one as ``scales_of``.
SCALES = Kind(
    "scales", noun="table of scales",
    main=(
        "radius", "volume", "area", "surface_area", "perimeter", "volume_fraction",
        "surface_density", "distance_cdf", "beta_surface",
    ),
    first=("radius", "beta_surface"),
)  # fmt: skip
GROWN = {kind.name: kind for kind in (LABELS, PHASE, POINTS)}


def kind_in(attrs: Mapping[Any, Any]) -> Kind:
    """The kind that a table's attrs name. One that is not known can do nothing."""
    name = str(attrs.get("kind"))
    return (KINDS | {own.name: own for own in (SUMMARY, SCALES)}).get(name, Kind(name))


def usual_kind(data: str) -> Kind:
    """What such data are measured as, if nobody says."""
    return next(kind for kind in KINDS.values() if kind.data == data)


def is_map(attrs: Mapping[Any, Any]) -> bool:
    """Whether a table has a row for each cube of a map."""
    return bool(attrs.get("window")) and not attrs.get("along")


def has_many_rows(attrs: Mapping[Any, Any]) -> bool:
    """Whether each frame of a table has many rows, so that they can be summarised."""
    return kind_in(attrs).many or bool(attrs.get("window"))
