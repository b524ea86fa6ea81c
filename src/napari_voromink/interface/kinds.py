"""The kinds of object that can be measured, each declared once.

A `Kind` says what data it is measured in, what its table holds, and what can be done with that
table. Other code asks a kind what it can do, and does not compare its name. The options that
act on a kind are declared in `interface.options`, and its functions in `jobs.job`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

Data = Literal["image", "heights", "points", "mesh"]

# Columns that several kinds have: the sizes of a body in 3D and in 2D, and its anisotropy.
_SIZES = ("volume", "area", "equivalent_diameter", "surface_area", "perimeter")
_BETAS = ("beta_surface", "beta_curvature", "beta_volume")
# The columns of grains that were followed.
_MOTION = ("displacement", "displacement_0", "displacement_1", "displacement_2", "rotation")
_METHODS_FOR_VOXELS = ("corrected", "steiner", "lsq", "fd")


@dataclass(frozen=True, repr=False)
class Kind:
    """A kind of object, and what its table allows.

    Attributes
    ----------
    name
        The value of ``--kind``, and of ``attrs["kind"]``.
    label
        The entry in the window's list.
    noun
        One such object, in a sentence.
    data
        The `Dataset.kind` that it is measured in.
    main
        The columns that most people want.
    first
        The columns that a narrow table shows first.
    overall
        The columns of its summary that are plotted against time.
    overlays
        What the viewer can draw of its table.
    of_labels
        Whether it reads the ids of a label image.
    of_a_mask
        Whether it reads the voxels of one value.
    of_classes
        Whether it reads each value of the image as a material.
    becomes
        The kind that it is once the mask is split into pieces.
    many
        Whether a frame has many objects. If not, it has one row, unless it is mapped.
    grains
        Whether the rows are bodies that the border may cut.
    pairs
        Whether each row is between two labels.
    per_volume
        Whether its tensors are densities.
    in_plane
        Whether its tensors say most within the plane.
    has_position
        Whether its tensors may have a rank r > 0 in the position.
    fixed_grids
        Whether its grids, and so its table, are the same however far it was sampled.
    methods
        The methods that fit its profiles, the default first. A kind without profiles has no
        method and no R_n.
    """

    name: str
    label: str = ""
    noun: str = ""
    data: Data = "image"
    main: tuple[str, ...] = ()
    first: tuple[str, ...] = ()
    overall: tuple[str, ...] = ()
    overlays: frozenset[str] = frozenset()
    of_labels: bool = False
    of_a_mask: bool = False
    of_classes: bool = False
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
    def of_heights(self) -> bool:
        """Whether its data are a height for each pixel."""
        return self.data == "heights"

    @property
    def has_faces(self) -> bool:
        """Whether its data are the vertices of a mesh, which need the option ``faces``."""
        return self.data == "mesh"

    @property
    def has_profiles(self) -> bool:
        """Whether its table is fitted to profiles, which can be kept and fitted again."""
        return bool(self.methods)

    @property
    def of_labelled_grains(self) -> bool:
        """Whether each id of a label image gives a row."""
        return self.of_labels and self.grains

    @property
    def needs_splitting(self) -> bool:
        """Whether its mask is split into pieces before it is measured."""
        return self.becomes is not None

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
        """Return the method if it serves this kind, and else the kind's default."""
        if method in self.methods or not self.has_profiles:
            return method
        return self.methods[0]


# Stands for labels, or for a mask its pieces or its phase, until the image has been looked at.
AUTO = Kind("auto", label="automatic")
LABELS = Kind(
    "labels",
    label="labels",
    noun="label",
    main=(
        *_SIZES, "sphericity", "circularity", "elongation", "flatness", *_BETAS,
        "long_axis_tilt", "long_axis_azimuth", "long_axis_angle", "n_neighbours",
        "feret_max", "feret_min", "solidity",
        "cell_volume", "packing_fraction", "cell_beta_surface", "grey_mean", *_MOTION,
    ),
    first=("beta_surface", "beta_curvature"),
    overall=("count", "overall_beta", "coordination"),
    overlays=frozenset({"colours", "glyphs", "labels"}),
    of_labels=True,
    many=True,
    grains=True,
    has_position=True,
    methods=_METHODS_FOR_VOXELS,
)  # fmt: skip
CONTACTS = Kind(
    "contacts",
    label="contacts",
    noun="contact",
    main=("area", "length", "normal_0", "normal_1", "normal_2", "beta_surface", "n_faces"),
    overall=("count", "fabric_beta"),
    overlays=frozenset({"normals"}),
    of_labels=True,
    many=True,
    pairs=True,
)
PIECES = Kind("pieces", label="pieces of a mask", of_a_mask=True, becomes=LABELS)
PHASE = Kind(
    "phase",
    label="whole phase",
    noun="phase",
    main=(
        "volume_fraction", "surface_density", "curvature_density", "euler_density", *_BETAS,
        "mil_anisotropy", "plate_thickness", "plate_separation", "connectivity_density",
        "volume_fraction_material_error", "surface_density_material_error",
        "beta_surface_material_error",
    ),
    of_a_mask=True,
    per_volume=True,
    methods=_METHODS_FOR_VOXELS,
)  # fmt: skip
PHASES = Kind(
    "phases",
    label="several phases",
    noun="set of phases",
    main=PHASE.main,
    of_classes=True,
    per_volume=True,
)
SURFACE = Kind(
    "surface",
    label="height map",
    noun="height map",
    data="heights",
    main=(
        "surface_area", "projected_area", "area_ratio", "triangulated_ratio", "rms_height",
        "tilt", "beta_surface", "beta_in_plane", "in_plane_angle",
    ),
    in_plane=True,
    fixed_grids=False,
    # Its triangles need no correction.
    methods=("lsq", "fd"),
)  # fmt: skip
POINTS = Kind(
    "points",
    label="point cloud",
    noun="point cloud",
    data="points",
    main=("n_points", *_SIZES, "mean_width", "euler", *_BETAS),
    has_position=True,
    fixed_grids=False,
    methods=("corrected", "lsq", "fd"),
)
POINT_CELLS = Kind(
    "cells",
    label="Voronoi cells",
    noun="cell",
    data="points",
    main=(*_SIZES, "sphericity", "circularity", *_BETAS, "n_neighbours", *_MOTION),
    first=("beta_surface",),
    overall=("count", "overall_beta", "coordination"),
    overlays=frozenset({"colours"}),
    many=True,
    grains=True,
)
MESH = Kind(
    "mesh",
    label="mesh",
    noun="piece",
    data="mesh",
    main=tuple(name for name in LABELS.main if name != "n_neighbours"),
    first=LABELS.first,
    overall=("count", "overall_beta"),
    overlays=frozenset({"colours"}),
    many=True,
    grains=True,
    has_position=True,
)

# What can be measured, by name.
KINDS = {
    kind.name: kind
    for kind in (AUTO, LABELS, CONTACTS, PIECES, PHASE, PHASES, SURFACE, POINTS, POINT_CELLS, MESH)
}
# What can be grown for a table of scales, by name.
GROWN = {kind.name: kind for kind in (LABELS, PHASE, POINTS)}

# The last two are kinds of table, and not of object.
SUMMARY = Kind(
    "summary",
    main=(
        "count", "n_border", "n_doubtful", "overall_beta", "overall_beta_low", "overall_beta_high",
        "alignment_p", "aligned", "fabric_beta", "fabric_beta_low", "fabric_beta_high",
        "coordination",
    ),
    first=("count", "overall_beta", "aligned", "beta_surface_median"),
)  # fmt: skip
# A table of scales names the kind that was grown in ``attrs["scales_of"]``.
SCALES = Kind(
    "scales",
    noun="table of scales",
    main=(
        "radius", "volume", "area", "surface_area", "perimeter", "volume_fraction",
        "surface_density", "distance_cdf", "beta_surface",
    ),
    first=("radius", "beta_surface"),
)  # fmt: skip
_KINDS_OF_TABLE = KINDS | {kind.name: kind for kind in (SUMMARY, SCALES)}


def kind_in(attrs: Mapping[Any, Any]) -> Kind:
    """Return the kind that a table's attrs name. A kind that is not known can do nothing."""
    name = str(attrs.get("kind"))
    return _KINDS_OF_TABLE.get(name, Kind(name))


def usual_kind(data: str) -> Kind:
    """Return what a `Dataset.kind` is measured as, if the user names no kind."""
    return next(kind for kind in KINDS.values() if kind.data == data)


def is_map(attrs: Mapping[Any, Any]) -> bool:
    """Tell whether a table has a row for each cube of a map."""
    return bool(attrs.get("window")) and not attrs.get("along")


def has_many_rows(attrs: Mapping[Any, Any]) -> bool:
    """Tell whether each frame of a table has many rows, so that they can be summarised."""
    return kind_in(attrs).many or bool(attrs.get("window"))
