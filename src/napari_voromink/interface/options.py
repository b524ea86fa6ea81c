"""Every option, declared once for the keyword, the flag, the control and the saved setting.

Making an `Option` enters it in `OPTIONS`. The command builds its flags from that registry, the
window its controls, and `messages.documented` the entries of docstrings. All of them list the
options in the order in which they stand here.
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from enum import Enum
from typing import Any

from .kinds import (
    CONTACTS,
    KINDS,
    LABELS,
    MESH,
    PHASE,
    PHASES,
    PIECES,
    POINT_CELLS,
    POINTS,
    SURFACE,
    Kind,
)
from .values import (
    ID,
    INT32_MAX,
    LENGTH,
    AxisFlags,
    Choice,
    Folder,
    Image,
    Marker,
    Mask,
    Names,
    Number,
    Numbers,
    Subset,
    Switch,
    Values,
    VoxelSize,
    Whole,
    choice_of,
)

# The highest rank r + s of a tensor that may be asked for.
MAX_RANK = 10
# The widest blur that the model of a scan allows, as a Gaussian's σ in voxels.
MOST_BLUR = 8
# The number of random grids by default, unless their density adapts to each object.
FULL_RENDITIONS = 10
# The file formats of figures, by their suffixes.
FIGURE_FORMATS = ("png", "svg", "pdf")
# The widths of journals' columns, in mm.
FIGURE_WIDTHS = {"single": 85.0, "middle": 130.0, "double": 175.0}
# The columns that tell samples apart, and over which samples can be pooled.
POOLS = ("file", "dataset", "frame", "channel", "slice", "phase")

# Every option, by its name.
OPTIONS: "dict[str, Option]" = {}


class Stage(Enum):
    """The step of the work in which an option acts. The values are the headings of ``--help``."""

    CHOOSE = "what to measure"
    PLACE = "voxel size and axes"
    SEGMENT = "segmenting a greyscale image"
    SUMMARY = "summary, scales and figures"
    READ = "reading the files"
    FIT = "the method and its fit"
    SAMPLE = "the tensors and their sampling"
    RUN = "large runs"


@dataclass(frozen=True)
class Option:
    """A keyword of the library, with all that the command and the window need to offer it.

    Attributes
    ----------
    name, stage, values
        The keyword, the step in which it acts, and its type.
    help
        The text for ``--help``, the tooltip and the docstring. It marks other options as
        messages do.
    help_off
        For a switch that is on by default, the help of the flag that turns it off.
    kinds
        The kinds on which the option has an effect. It is empty if the kind does not matter.
    default
        The library's default.
    label
        The label of its control. An option without a label has no control.
    unset
        What the default None stands for, in words.
    flags
        By default the flag is the name, with hyphens. An option with ``flags=()`` has no flag.
    metavar
        What stands for the value in ``--help``.
    per_image
        Whether it describes one image, so that the window does not carry it over to another layer.
    at_once
        Whether a change in the window starts a pass, without waiting for Measure.
    """

    name: str
    stage: Stage
    values: Values
    _: KW_ONLY
    help: str
    help_off: str = ""
    kinds: tuple[Kind, ...] = ()
    default: Any = None
    label: str = ""
    unset: str = ""
    flags: tuple[str, ...] | None = None
    metavar: str | None = None
    per_image: bool = False
    at_once: bool = False

    def __post_init__(self) -> None:
        if self.flags is None:
            object.__setattr__(self, "flags", (flag_for(self.name),))
        OPTIONS[self.name] = self

    @property
    def choices(self) -> Mapping[Any, str]:
        """The values of a choice, with what the window calls them. Other types have none."""
        return self.values.labels if isinstance(self.values, Choice) else {}

    def applies_to(self, kind: Kind) -> bool:
        """Tell whether the option can have an effect when this kind is measured."""
        return not self.kinds or kind in self.kinds

    def checked(self, value: Any) -> Any:
        """Return the value in Python's types, or raise a ValueError that says what is allowed."""
        if value is None and self.default is None:
            return None
        if not self.values.accepts(value):
            raise self._refusal(value)
        return self.values.plain(value)

    def parsed(self, text: str) -> Any:
        """Return the value that a user typed into a control, or None if that is empty."""
        if not text.strip():
            return None
        try:
            return self.values.parse(text.strip())
        except ValueError:
            raise self._refusal(text) from None

    def is_set(self, value: Any) -> bool:
        """Tell whether a value was given. A switch counts only if it differs from its default."""
        if isinstance(self.values, Switch | AxisFlags) and isinstance(value, bool):
            return value is not self.default
        return value is not None

    def _refusal(self, value: Any) -> ValueError:
        return ValueError(f"`{self.name}` must be {self.values.words}, not {value!r}.")


def flag_for(name: str) -> str:
    """Spell a keyword as a flag: ``r_max`` becomes ``--r-max``."""
    return "--" + name.replace("_", "-")


def options_in(*stages: Stage) -> list[Option]:
    """List the options of these stages, in the order of their declaration."""
    return [option for option in OPTIONS.values() if option.stage in stages]


def options_of(kind: Kind) -> list[Option]:
    """List the options that are declared for this kind."""
    return [option for option in OPTIONS.values() if kind in option.kinds]


def given(values: Mapping[Any, Any], *options: Option) -> dict[str, Any]:
    """Pick the values of those options that are set, so that the others keep their defaults."""
    return {
        option.name: values[option.name]
        for option in options
        if option.is_set(values.get(option.name))
    }


# Groups of kinds that share options.
_GRAINS = (LABELS, PIECES)
_GRAINS_OR_PHASE = (*_GRAINS, PHASE)
_WITH_BACKGROUND = (*_GRAINS_OR_PHASE, CONTACTS)
_IN_IMAGES = (*_WITH_BACKGROUND, PHASES)
_FITTED = (*_GRAINS_OR_PHASE, SURFACE, POINTS)
_ALL = (*_FITTED, CONTACTS, PHASES, POINT_CELLS, MESH)

_TEXT = Values("text")

# What to measure

KIND = Option(
    "kind",
    Stage.CHOOSE,
    Choice({name: kind.label for name, kind in KINDS.items()}),
    help="What gets a row in the table. The automatic choice follows the data: each label, or "
    "each connected piece of a mask. A mask that fills the sample, as a rock does, is measured "
    "whole, as a phase.",
    default="auto",
    label="Object",
    per_image=True,
)
VALUE = Option(
    "value",
    Stage.CHOOSE,
    ID,
    help="Measure only the voxels of this value, such as 0 for the pores in a mask of the solid.",
    kinds=(PIECES, PHASE),
    label="Foreground",
    unset="all but the background",
    flags=("--value", "--foreground"),
    per_image=True,
)
LEVEL = Option(
    "level",
    Stage.CHOOSE,
    Choice({"plane": "by a plane", "rows": "line by line", "bow": "by a bowed surface"}),
    help="Level a height map first, since a tilt would count as slope and as height. "
    "`level='plane'` subtracts a fitted plane, and `level='rows'` also aligns the scan lines. "
    "`level='bow'` subtracts a polynomial of the second order, which takes off a scanner's bow.",
    kinds=(SURFACE,),
    label="Level",
    unset="not at all",
    per_image=True,
    at_once=True,
)
WINDOW = Option(
    "window",
    Stage.CHOOSE,
    LENGTH,
    help="Map a phase: cut the image into cubes of this side, in the unit of the voxel size, and "
    "give a row for each. With `along`, this is the thickness of each slab or ring.",
    kinds=(PHASE,),
    label="Map window",
    unset="none",
    metavar="SIDE",
    per_image=True,
)
ALONG = Option(
    "along",
    Stage.CHOOSE,
    choice_of("z", "y", "x", "radius"),
    help="Give a profile of a phase, with a row for each slab along this axis. With 'radius', the "
    "rows are rings around the sample's z axis.",
    kinds=(PHASE,),
    label="Profile along",
    unset="none",
    per_image=True,
    at_once=True,
)
MATERIAL_ERROR = Option(
    "material_error",
    Stage.CHOOSE,
    Switch(),
    help="Estimate how well a phase in this sample represents the whole material, from the "
    "scatter between parts of the sample. This doubles the time.",
    kinds=(PHASE, PHASES),
    default=False,
    label="Is the sample large enough?",
    at_once=True,
)
WITHIN = Option(
    "within",
    Stage.CHOOSE,
    Mask(),
    help="Measure only inside the sample, such as a cylindrical core. Give a mask that is 0 "
    "outside the sample, or 'auto' to find the sample in the image. Its rim counts as the border.",
    kinds=_IN_IMAGES,
    label="Sample mask",
    unset="none",
    metavar="auto|FILE",
    per_image=True,
)
SCAN = Option(
    "scan",
    Stage.CHOOSE,
    Image(),
    help="The greyscale image that the labels were made from, by any program. It adds the mean "
    "and the scatter of each label's grey values, and the doubt that the label is one whole grain.",
    kinds=_GRAINS,
    metavar="FILE",
    per_image=True,
)
EDGE_UNCERTAINTY = Option(
    "edge_uncertainty",
    Stage.CHOOSE,
    Number("a length of 0 or more", lowest=0),
    help="How far the segmented surface may lie from the true one, as one standard deviation in "
    "the unit of the voxel size. Every uncertainty in the table then includes it.",
    kinds=(*_GRAINS_OR_PHASE, PHASES),
    label="Edge uncertainty",
    unset="none, or as segmented",
    metavar="LENGTH",
    per_image=True,
)
BOX = Option(
    "box",
    Stage.CHOOSE,
    Numbers("numbers with decimal points, such as 0 10 or 0 0 0 5 10 10"),
    help="The box that bounds the Voronoi cells of points. Give its low and its high end on all "
    "axes, such as 0 10, or its low and its high corner as z y x, such as 0 0 0 5 10 10. A "
    "LAMMPS dump has its own box and periodic axes. Without a box, the outer cells are open.",
    kinds=(POINT_CELLS,),
    label="Box",
    unset="the file's, or none",
    metavar="END",
    per_image=True,
)
FACES = Option(
    "faces",
    Stage.CHOOSE,
    Values("an array"),
    help="For each face of a mesh, the indices of its vertices.",
    kinds=(MESH,),
    flags=(),
)
CONNECTIVITY = Option(
    "connectivity",
    Stage.CHOOSE,
    choice_of("corners", "edges", "faces"),
    help="Two voxels of a mask belong to one piece if they touch at least at their corners, edges "
    "or faces. In 2D, 'edges' and 'faces' mean the same.",
    kinds=(PIECES,),
    default="corners",
    label="Pieces join at",
)
BACKGROUND = Option(
    "background",
    Stage.CHOOSE,
    ID,
    help="The value of the voxels that belong to no object.",
    kinds=_WITH_BACKGROUND,
    default=0,
    label="Background",
    metavar="ID",
    per_image=True,
)
CLOSE_LINES = Option(
    "close_lines",
    Stage.CHOOSE,
    Switch(),
    help="Let grains touch where a watershed has left thin lines of background or of -1 between "
    "them. The voxels of those lines go to the grains beside them.",
    kinds=(*_GRAINS, CONTACTS),
    default=False,
    label="Close lines between grains",
    per_image=True,
)
FILL_HOLES = Option(
    "fill_holes",
    Stage.CHOOSE,
    Switch(),
    help="Give the background that a label encloses to that label. Tiny gaps between labels, such "
    "as the unindexed pixels of an EBSD map, go to the labels around them.",
    kinds=(*_GRAINS, CONTACTS),
    default=False,
    label="Fill holes in labels",
    per_image=True,
)
KEEP_GRID = Option(
    "keep_grid",
    Stage.CHOOSE,
    Switch(),
    help="Measure an image on its present voxels, even if it was enlarged by repeating voxels. By "
    "default, such an image is measured on its original, coarser grid.",
    kinds=_IN_IMAGES,
    default=False,
    label="Keep an enlarged grid",
    per_image=True,
)
HULL = Option(
    "hull",
    Stage.CHOOSE,
    Switch(),
    help="Add each grain's Feret diameters and solidity, from its convex hull.",
    kinds=_GRAINS,
    default=False,
    label="Feret diameters and solidity",
)
CELLS = Option(
    "cells",
    Stage.CHOOSE,
    Switch(),
    help="Add the volume, the anisotropy and the packing fraction of each grain's Set Voronoi "
    "cell. That cell is the space that is nearer to the grain than to any other.",
    kinds=_GRAINS,
    default=False,
    label="Cells and packing fraction",
)
CHECK_LABELS = Option(
    "check_labels",
    Stage.CHOOSE,
    Switch(),
    help="Refuse an image that looks like greyscale. For a phase, also refuse an image that has "
    "several values besides the background, unless one of them is chosen.",
    help_off="Measure an image even if it looks like greyscale. For a phase, also accept an image "
    "that has several values besides the background, and measure them together.",
    kinds=_WITH_BACKGROUND,
    default=True,
    flags=("--no-label-check",),
)

# Segmenting a greyscale image

THRESHOLD = Option(
    "threshold",
    Stage.SEGMENT,
    Number("'auto', 'otsu' or a grey value", names=("auto", "otsu")),
    help="Segment a greyscale image. 'auto' fits a model of the scan, and undoes its blur. 'otsu' "
    "cuts the smoothed image at Otsu's threshold, and a number cuts it at that grey value.",
    kinds=_IN_IMAGES,
    label="Threshold",
    metavar="auto|otsu|VALUE",
)
LEVELS = Option(
    "levels",
    Stage.SEGMENT,
    Numbers("a grey value for each material, such as 20 180"),
    help="The grey value of each material far from any edge, from dark to bright, if you know "
    "them.",
    kinds=_IN_IMAGES,
    label="Grey levels",
    unset="fitted",
    metavar="VALUE",
)
BLUR = Option(
    "blur",
    Stage.SEGMENT,
    Number(f"a width from 0 to {MOST_BLUR} voxels", lowest=0, highest=MOST_BLUR),
    help="The blur of the scan, if you know it, as the standard deviation of a Gaussian in voxels.",
    kinds=_IN_IMAGES,
    label="Blur",
    unset="fitted",
    metavar="VOXELS",
)
CLASSES = Option(
    "classes",
    Stage.SEGMENT,
    choice_of(2, 3),
    help="The number of materials in the scan, air included. Three materials get the values 0, 1 "
    "and 2, from dark to bright.",
    kinds=_IN_IMAGES,
    label="Materials",
    unset="2",
)
SPLIT = Option(
    "split",
    Stage.SEGMENT,
    Switch(),
    help="Cut touching grains apart. This also works on an image that is a mask already.",
    kinds=_IN_IMAGES,
    default=False,
    label="Split touching grains",
)
OBJECTS = Option(
    "objects",
    Stage.SEGMENT,
    choice_of("bright", "dark", "middle"),
    help="Which material to measure, by its brightness. 'middle' needs `classes=3`.",
    kinds=_IN_IMAGES,
    default="bright",
    label="Objects are",
)
SMOOTHING = Option(
    "smoothing",
    Stage.SEGMENT,
    Number("a width from 0 to 20 voxels", lowest=0, highest=20),
    help="Smooth the noise away before a threshold, by a Gaussian of this standard deviation in "
    "voxels of the finest axis. 0 turns smoothing off.",
    kinds=_IN_IMAGES,
    default=0.8,
    label="Smoothing",
    metavar="VOXELS",
)
SPECKS = Option(
    "specks",
    Stage.SEGMENT,
    Whole(0, INT32_MAX),
    help="Remove the pieces that have fewer voxels than this.",
    kinds=_IN_IMAGES,
    label="Remove specks",
    unset="27; in 2D, 9",
    metavar="VOXELS",
)
HOLES = Option(
    "holes",
    Stage.SEGMENT,
    Whole(0, INT32_MAX),
    help="Fill the holes that have fewer voxels than this.",
    kinds=_IN_IMAGES,
    label="Fill holes",
    unset="27; in 2D, 3",
    metavar="VOXELS",
)
SPLIT_BY = Option(
    "split_by",
    Stage.SEGMENT,
    choice_of("grey", "shape"),
    help="How `split` tells grains apart. 'grey' weighs the faint gaps in the grey values with the "
    "shape, and 'shape' cuts only at necks. The default is 'grey', unless `concavity`, `smoothing` "
    "or a threshold other than 'auto' is given. A mask, a textured image and three materials are "
    "always split by shape.",
    kinds=_IN_IMAGES,
    label="Split by",
    unset="automatic",
)
CONCAVITY = Option(
    "concavity",
    Stage.SEGMENT,
    Number("a share from 0 to 1", lowest=0, highest=1),
    help="How pronounced a neck must be to be cut, if grains are split by shape: the share of the "
    "straight lines across it that leave the object. Raise it if grains are cut in two, and lower "
    "it if they stay joined.",
    kinds=_IN_IMAGES,
    default=0.03,
    label="Least concavity",
    metavar="SHARE",
)

# Voxel size and axes

SPACING = Option(
    "spacing",
    Stage.PLACE,
    VoxelSize("numbers with decimal points, such as 2 0.5 0.5"),
    help="The voxel size: one number, or one for each axis in array order (z y x).",
    kinds=_ALL,
    label="Voxel size",
    metavar="SIZE",
)
UNIT = Option(
    "unit",
    Stage.PLACE,
    _TEXT,
    help="The unit of the voxel size and of the results, such as nm, um or mm. If the voxel size "
    "comes from a file, it is converted to this unit.",
    kinds=_ALL,
    label="Unit",
)
PERIODIC = Option(
    "periodic",
    Stage.PLACE,
    AxisFlags(),
    help="The axes along which the image or the box repeats, as in a simulation. An object that "
    "crosses such a border is measured whole.",
    kinds=(*_IN_IMAGES, POINT_CELLS),
    default=False,
    label="Periodic along",
    metavar="AXES",
    per_image=True,
    at_once=True,
)
AXES = Option(
    "axes",
    Stage.PLACE,
    _TEXT,
    help="The meaning of the image's axes, one letter for each, such as CYX. Z, Y and X are "
    "space. Each time point (T) and each channel (C) is measured separately.",
    kinds=_IN_IMAGES,
    label="Axes",
    unset="YX, ZYX, TZYX or TCZYX",
    per_image=True,
)
PER_SLICE = Option(
    "per_slice",
    Stage.PLACE,
    Switch(),
    help="Measure each slice of a stack separately, in 2D.",
    kinds=_IN_IMAGES,
    default=False,
    label="Slice by slice",
    per_image=True,
)
ORIGIN = Option(
    "origin",
    Stage.PLACE,
    Numbers("numbers with decimal points, such as 0 or 10 2.5 2.5"),
    help="The position of the first voxel: one number, or one for each axis in array order "
    "(z y x). It replaces the origin that a file states, so 0 gives centroids from that voxel.",
    kinds=_IN_IMAGES,
    metavar="POSITION",
)
DIRECTION = Option(
    "direction",
    Stage.PLACE,
    Values("a matrix"),
    help="The orientation of the axes: a voxel lies at origin + direction @ (index * spacing).",
    kinds=_IN_IMAGES,
    flags=(),
)

# Reading the files

DATASET = Option(
    "dataset",
    Stage.READ,
    _TEXT,
    help="The image, channel or segment to read from a file that holds several. For a folder of "
    "slices, give a pattern that matches their names. For points in several frames, give the "
    "number of one, 'each' to measure them one by one, or 'all' to pool them.",
    label="Image",
    metavar="NAME",
)
ALLOW_GAPS = Option(
    "allow_gaps",
    Stage.READ,
    Switch(),
    help="Stack the slices in a folder even if their numbers suggest that some are missing.",
    default=False,
    label="Allow absent slices",
)
SHAPE = Option(
    "shape",
    Stage.READ,
    Numbers("whole numbers, such as 100 200 200", int),
    help="The number of voxels of a raw file along z, y and x.",
    label="Shape",
    metavar="N",
)
DTYPE = Option(
    "dtype",
    Stage.READ,
    _TEXT,
    help="The type of a raw file's values, such as uint8, int16 or float32. For big-endian "
    "values add 'be', as in uint16be.",
    label="Voxel type",
    metavar="TYPE",
)
COLUMNS = Option(
    "columns",
    Stage.READ,
    Names("names"),
    help="The columns of a text file that hold x, y and, in 3D, z. Give their names, or their "
    "numbers counted from 1.",
    label="Columns",
    metavar="NAME",
)
DECIMAL = Option(
    "decimal",
    Stage.READ,
    choice_of(".", ","),
    help="The decimal mark of a text file: a point (.) or a comma (,).",
    label="Decimal mark",
    unset="automatic",
    metavar="MARK",
)
ENCODING = Option(
    "encoding",
    Stage.READ,
    _TEXT,
    help="The encoding of a text file, such as cp850.",
    label="Encoding",
)
NO_DATA = Option(
    "no_data",
    Stage.READ,
    Marker("a number"),
    help="The number that stands for a missing value in a text file, such as -9999.",
    label="Missing value",
    metavar="VALUE",
)
HEIGHT_UNIT = Option(
    "height_unit",
    Stage.READ,
    _TEXT,
    help="The unit of a height map's values, such as nm.",
    kinds=(SURFACE,),
    label="Unit of heights",
    metavar="UNIT",
)

# The method and its fit

METHOD = Option(
    "method",
    Stage.FIT,
    Choice(
        {
            "corrected": "corrected",
            "steiner": "Steiner fit",
            "lsq": "LSQ, as published",
            "fd": "FD, as published",
        }
    ),
    help="The estimator. LSQ (least squares) and FD (finite differences) are the published "
    "Voronoi estimators. Steiner corrects their fit for the voxel lattice. Corrected, the most "
    "accurate, blends Steiner with a local estimate. Height maps take LSQ by default.",
    kinds=_FITTED,
    default="corrected",
    label="Method",
)
N = Option(
    "n",
    Stage.FIT,
    Whole(3, 10_000),
    help="The number of radii in the fit: at least 3 in 2D, and 4 in 3D. It rarely matters, and "
    "the published method uses 50.",
    kinds=_FITTED,
    default=50,
    label="n, radii in fit",
    flags=("-n", "--n"),
)
R_MAX = Option(
    "r_max",
    Stage.FIT,
    LENGTH,
    help="The largest radius of the fit, R_n (for FD, epsilon): how far the space around each "
    "object is sampled, in the unit of the voxel size. A larger one gives less noise, but misses "
    "dents and gaps.",
    kinds=_FITTED,
    label="R_n",
    unset="automatic",
    metavar="R_N",
)

# The tensors and their sampling

R = Option(
    "r",
    Stage.SAMPLE,
    Whole(0, MAX_RANK),
    help="The tensors' rank in the position. With 0, they ignore where an object's parts lie. "
    "With 2, they tell how the parts spread around its centre.",
    kinds=(*_FITTED, MESH),
    default=0,
    label="r, position rank",
    flags=("-r", "--r"),
    at_once=True,
)
S = Option(
    "s",
    Stage.SAMPLE,
    Whole(0, MAX_RANK),
    help="The tensors' rank in the surface normal. With 2, they show elongation and flatness. "
    "With 4 or 6, they also tell squares and cubes from balls, by the indices q2 to q6.",
    kinds=(*_FITTED, PHASES, POINT_CELLS, MESH),
    default=2,
    label="s, normal rank",
    flags=("-s", "--s"),
    at_once=True,
)
ABOUT = Option(
    "about",
    Stage.SAMPLE,
    choice_of("centroid", "origin"),
    help="Take positions from each object's centroid, or from the origin of the coordinates. "
    "This matters only if the rank r is above 0.",
    kinds=(*_GRAINS, POINTS, MESH),
    default="centroid",
    label="Positions from",
    at_once=True,
)
RENDITIONS = Option(
    "renditions",
    Stage.SAMPLE,
    Whole(1, 1000),
    help="The number of random sampling grids whose results are averaged. Four times as many "
    "halve the sampling noise.",
    kinds=_FITTED,
    label="Renditions",
    unset="automatic",
    metavar="N",
)
SEED = Option(
    "seed",
    Stage.SAMPLE,
    Whole(0),
    help="The seed of the random numbers. The same seed gives the same table.",
    kinds=(*_FITTED, PHASES),
    default=0,
    label="Seed",
    at_once=True,
)
ROTATE = Option(
    "rotate",
    Stage.SAMPLE,
    Switch(),
    help="Give each sampling grid a random orientation, an option of the published method. This "
    "is slow.",
    kinds=(*_GRAINS_OR_PHASE, POINTS),
    default=False,
    label="Rotate the grids",
    at_once=True,
)

# Large runs

JOBS = Option(
    "jobs",
    Stage.RUN,
    Whole(-4096, 4096),
    help="The number of threads. -1 uses all cores, and -2 all but one. If a dask.distributed "
    "client is active, the work runs on its cluster instead.",
    kinds=(*_FITTED, CONTACTS, PHASES, POINT_CELLS),
    default=-1,
    metavar="N",
)
RESUME = Option(
    "resume",
    Stage.RUN,
    Folder(),
    help="Keep finished work in this folder. If the run is interrupted, start it again with the "
    "same folder, and it continues where it stopped.",
    kinds=_GRAINS_OR_PHASE,
    metavar="FOLDER",
)
PROGRESS = Option(
    "progress",
    Stage.RUN,
    Values("a function"),
    help="Called from time to time with the finished share of the work, from 0 to 1.",
    flags=(),
)
CANCEL = Option(
    "cancel",
    Stage.RUN,
    Values("a threading.Event"),
    help="Set this event to stop the run, which then raises CancelledError.",
    flags=(),
)

# Summary, scales and figures

RADII = Option(
    "radii",
    Stage.SUMMARY,
    Numbers("numbers with decimal points, such as -4 0 2.5 8"),
    help="The distances by which the objects are grown for the table of scales, in the unit of "
    "the voxel size. A negative radius shrinks a phase.",
    unset="automatic",
    metavar="R",
)
OVERWRITE = Option(
    "overwrite",
    Stage.SUMMARY,
    Switch(),
    help="Replace output files that already exist.",
    default=False,
)
POOL = Option(
    "pool",
    Stage.SUMMARY,
    Subset(POOLS),
    help="Merge samples in summaries and figures: either all of them, or those that differ only "
    f"in what you name. The names are {', '.join(POOLS)}.",
    default=False,
    metavar="WHAT",
)
EXCLUDE_BORDER = Option(
    "exclude_border",
    Stage.SUMMARY,
    Switch(),
    help="Leave the objects that touch the border out of summaries and figures.",
    kinds=(*_GRAINS, CONTACTS, POINT_CELLS),
    default=False,
)
EDGE_WEIGHTS = Option(
    "edge_weights",
    Stage.SUMMARY,
    Switch(),
    help="Leave the grains that touch the border out of summaries and figures, without favouring "
    "small grains. Large grains touch it more often, so those that remain get more weight.",
    kinds=_GRAINS,
    default=False,
)
MIN_VOXELS = Option(
    "min_voxels",
    Stage.SUMMARY,
    Whole(0),
    help="Leave labels with fewer voxels than this out of summaries and figures. For contacts, "
    "their voxel faces are counted.",
    kinds=(*_GRAINS, CONTACTS),
    default=0,
    metavar="N",
)
