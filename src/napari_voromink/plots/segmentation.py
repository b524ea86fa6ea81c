"""The figure that shows whether a scan was segmented well: outlines on it, and its histogram."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from numpy.typing import ArrayLike, NDArray

from ..core.blocks import batches
from ..core.errors import warn
from ..core.types import Array, Bools, Floats
from ..images.content import looks_segmented
from ..images.frames import as_array
from ..images.geometry import Geometry, make_geometry
from .captions import add_footnote, doubt_line
from .grey_histogram import grey_histogram, holds_classes
from .maps import add_scale_bar
from .scan_views import SegmentedFrame, View
from .style import MM_PER_INCH, Width, new_figure, publication, width_in_mm

# The edge between an object and the background. It shows on black and on white.
_OUTLINE_COLOUR = "#ff5a1f"
# The edge between two labels, or between the two brighter of three classes.
_CONTACT_COLOUR = "#00d5ff"
# The frame around a part that is enlarged.
_PART_COLOUR = "#ffe600"
# Pixels that have no grey value.
_MISSING_COLOUR = "#d9d2ee"
# The width of an outline in points, whatever the size of a pixel. Journals ask for 0.25 or more.
_OUTLINE_POINTS = 0.4
# The width of an outline in an enlarged part, in points.
_ENLARGED_OUTLINE_POINTS = 0.7
# An enlarged part is so many pixels wide for each mm of the figure, so that single pixels show.
_PART_PIXELS_PER_MM = 0.46
# So many straight pieces make one line. Matplotlib cannot render a much longer one.
_PIECES_PER_LINE = 20_000
# Outlines of more pieces become pixels in a vector file, which would be slow to open.
_MOST_VECTOR_PIECES = 50_000
# The share of the grey values that is shown as black, and again as white.
_SATURATED_SHARE = 0.002
# The least and the most height of the images together, over the width of the figure.
_IMAGES_ASPECTS = {2: (0.5, 0.8), 3: (0.1, 0.6)}
# The height of the histogram with its labels, in mm.
_HISTOGRAM_MM = 38
# The height of the title and the scale bar of a row of images, in mm.
_LABELS_MM = 12
# A figure of at least this width, in mm, has its legend beside the histogram, and else below it.
_LEGEND_BESIDE_MM = 120
# The height of a legend below the histogram, in mm.
_LEGEND_MM = 20
# The height that a doubt at the foot takes, in mm.
_FOOTNOTE_MM = 6


def plot_segmentation(
    scan: Array,
    labels: Array,
    spacing: ArrayLike | None = None,
    *,
    unit: str | None = None,
    axes: str | None = None,
    per_slice: bool = False,
    frame: int = 0,
    channel: int = 0,
    settings: Mapping[str, Any] | None = None,
    width: Width = "double",
) -> Figure:
    """Draw the outlines of a segmentation on its scan, above the histogram of the grey values.

    A volume is shown in its middle slice across each axis. An image is shown whole, with two
    enlarged parts: A has a typical length of outline, and B the most. The histogram is that of
    the pixels shown. Nothing else is read, so the arrays may be lazy and of any size.

    Parameters
    ----------
    scan : array
        Grey values in 2D or 3D, with any frames and channels. NaN is missing.
    labels : array
        A mask, three classes or labels, of the same shape. The background is 0.
    spacing, unit, axes
        As in `measure_labels`.
    per_slice : bool
        Show the middle slice of a stack as an image.
    frame, channel : int
        Which time point and which channel to show.
    settings : dict, optional
        What `segment` recorded. Its levels and its threshold are marked, and any doubt stands at
        the foot. Without it, the median grey values of objects and background are marked.
    width : {"single", "middle", "double"} or float
        The width of a journal's column by name, or a width in millimetres.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it, and its ``savefig`` writes it.

    Examples
    --------
    >>> y, x = np.ogrid[-20:20, -35:35]
    >>> scan = np.random.default_rng(0).normal(60 + 100 * (np.hypot(y, abs(x) - 13) < 14), 10)
    >>> settings = {}
    >>> labels = vm.segment(scan, split=True, settings=settings)
    >>> figure = vm.plot_segmentation(scan, labels, 0.5, unit="µm", settings=settings)
    >>> [axes.get_title("left") for axes in figure.axes]
    ['Whole image', 'A', 'B', '']
    """
    width_mm = width_in_mm(width)
    scan = as_array(scan, "scan")
    labels = as_array(labels, "segmentation")
    if tuple(scan.shape) != tuple(labels.shape):
        raise ValueError(
            f"The scan has the shape {tuple(scan.shape)}, and its labels {tuple(labels.shape)}. "
            "They must be alike."
        )
    geometry = make_geometry(scan, spacing, unit=unit, axes=axes, per_slice=per_slice)
    numbers = _frame_numbers(geometry, frame, channel)
    key = tuple(numbers.values())
    segmented = SegmentedFrame(
        dict(geometry.frames(scan))[key],
        dict(geometry.frames(labels))[key],
        geometry,
        _settings_of_frame(settings or {}, geometry, numbers),
    )
    with publication():
        figure = _draw(segmented, width_mm)
        if numbers:
            place = ", ".join(f"{name} {number}" for name, number in numbers.items())
            figure.suptitle(place.capitalize())
        add_footnote(figure, "", warning=doubt_line([segmented.settings]))
        # Ticks take their style when they are first drawn.
        figure.draw_without_rendering()
    return figure


def _frame_numbers(geometry: Geometry, frame: int, channel: int) -> dict[str, int]:
    """Check which frame is asked for, and return its number along each of the frame axes."""
    counts = {name: geometry.shape[axis] for name, axis in geometry.frame_axes.items()}
    numbers = {"frame": frame, "channel": channel, "slice": counts.get("slice", 1) // 2}
    for name, number in numbers.items():
        count = counts.get(name, 1)
        if not isinstance(number, int | np.integer) or not 0 <= number < count:
            raise ValueError(f"The scan has no {name} {number!r}: they run from 0 to {count - 1}.")
    return {name: int(numbers[name]) for name in counts}


def _settings_of_frame(
    settings: Mapping[str, Any], geometry: Geometry, numbers: dict[str, int]
) -> dict[str, Any]:
    """Pick one frame's threshold and levels, where the settings list those of every frame."""
    place = 0
    frame_count = 1
    # The slices of a stack share their entry.
    for name in (name for name in numbers if name != "slice"):
        count = geometry.shape[geometry.frame_axes[name]]
        place = place * count + numbers[name]
        frame_count *= count
    levels = settings.get("levels")
    listed = {
        "threshold": isinstance(settings.get("threshold"), list),
        "levels": isinstance(levels, list) and not all(map(np.isscalar, levels)),
    }
    picked = dict(settings)
    for name in (name for name, is_listed in listed.items() if is_listed):
        if len(settings[name]) != frame_count:
            raise ValueError(
                f"The settings are those of {len(settings[name])} frames, and the scan has "
                f"{frame_count}. Pass the scan that was segmented, with the same `axes`."
            )
        picked[name] = settings[name][place]
    return picked


def _draw(segmented: SegmentedFrame, width_mm: float) -> Figure:
    """Read the views of a frame, and draw them above their histogram."""
    geometry = segmented.geometry
    if geometry.d == 3:
        views = [segmented.middle_slice(across) for across in range(3)]
    else:
        views = [segmented.whole_image()]
    _warn_if_swapped(views[0])
    grey = np.concatenate([view.grey.ravel() for view in views])
    ids = np.concatenate([view.ids.ravel() for view in views])
    is_missing = np.isnan(grey)
    is_padding = np.isin(grey, segmented.settings.get("padding_value", []))
    is_known = ~is_missing & ~is_padding
    shades = _shades(grey[is_known])

    figure, above, below = _new_figure(segmented, views, width_mm)
    if geometry.d == 3:
        _draw_slices(figure, above, segmented, views, shades)
    else:
        _draw_image_and_parts(figure, above, segmented, views[0], shades)
    keys = _keys(figure, holds_classes(ids), has_gaps=bool(is_missing.any()))
    _draw_histogram(figure, below, grey[is_known], ids[is_known], segmented.settings, keys)
    return figure


def _warn_if_swapped(view: View) -> None:
    if looks_segmented(np.nan_to_num(view.grey), "YX") and not looks_segmented(view.ids, "YX"):
        warn("The labels look like a scan, and the scan like labels. The scan comes first.")


def _shades(grey: Floats) -> Normalize:
    """Choose the grey values that are black and white in all panels."""
    if not len(grey):
        return Normalize(0, 1)
    black, white = np.quantile(grey, [_SATURATED_SHARE, 1 - _SATURATED_SHARE])
    return Normalize(black, white) if black < white else Normalize(grey.min(), grey.max())


def _new_figure(
    segmented: SegmentedFrame, views: list[View], width_mm: float
) -> tuple[Figure, SubplotSpec, SubplotSpec]:
    """Make a figure as tall as the views need, with a place for them and one for the histogram."""
    d = segmented.geometry.d
    aspect = max(height / width for height, width in (view.size for view in views))
    # A slice takes a third of the width, and a whole image two thirds.
    share_of_width = 1 / 3 if d == 3 else 2 / 3
    images_mm = width_mm * float(np.clip(share_of_width * aspect, *_IMAGES_ASPECTS[d]))
    above_mm = images_mm + _LABELS_MM
    below_mm = _HISTOGRAM_MM if width_mm >= _LEGEND_BESIDE_MM else _HISTOGRAM_MM + _LEGEND_MM
    footnote_mm = _FOOTNOTE_MM if doubt_line([segmented.settings]) else 0
    figure = new_figure(width_mm)
    figure.set_figheight((above_mm + below_mm + footnote_mm) / MM_PER_INCH)
    rows = figure.add_gridspec(2, height_ratios=(above_mm, below_mm), hspace=0)
    return figure, rows[0], rows[1]


def _draw_slices(
    figure: Figure,
    place: SubplotSpec,
    segmented: SegmentedFrame,
    views: list[View],
    shades: Normalize,
) -> None:
    """Draw the three slices of a volume side by side."""
    geometry = segmented.geometry
    panels = figure.add_subfigure(place).subplots(1, 3)
    for axes, view, letter, side in zip(
        panels, views, geometry.letters, geometry.sides, strict=True
    ):
        _draw_view(axes, view, shades, geometry.unit, _OUTLINE_POINTS)
        axes.set_title(f"Slice {side // 2} of {letter}", loc="left")
        axes.set_ylabel(view.letters[0], loc="top", rotation=0, labelpad=3)
        axes.set_xlabel(view.letters[1], loc="left", labelpad=2)


def _draw_image_and_parts(
    figure: Figure, place: SubplotSpec, segmented: SegmentedFrame, whole: View, shades: Normalize
) -> None:
    """Draw an image, and beside it two enlarged parts, whose places are framed in it."""
    unit = segmented.geometry.unit
    subfigure = figure.add_subfigure(place)
    cells = subfigure.add_gridspec(2, 2, width_ratios=(5, 2))
    whole_axes = subfigure.add_subplot(cells[:, 0])
    _draw_view(whole_axes, whole, shades, unit, _OUTLINE_POINTS)
    whole_axes.set_title("Whole image", loc="left")
    part_side = int(_PART_PIXELS_PER_MM * figure.get_figwidth() * MM_PER_INCH)
    parts = segmented.enlarged_parts(whole, part_side)
    for row, (name, part) in enumerate(zip("AB", parts, strict=True)):
        axes = subfigure.add_subplot(cells[row, 1])
        _draw_view(axes, part, shades, unit, _ENLARGED_OUTLINE_POINTS)
        axes.set_title(name, loc="left")
        _frame_part(whole_axes, name, part)


def _frame_part(axes: Axes, name: str, part: View) -> None:
    top, left = part.corner
    height, width = part.size
    axes.add_patch(Rectangle((left, top), width, height, fill=False, color=_PART_COLOUR, zorder=3))
    axes.annotate(
        name, (left, top), (1, -1), textcoords="offset points", va="top", fontsize="small",
        bbox={"facecolor": _PART_COLOUR, "linewidth": 0, "pad": 0.5}, annotation_clip=False,
    )  # fmt: skip


def _draw_view(axes: Axes, view: View, shades: Normalize, unit: str, line_points: float) -> None:
    """Draw grey values, the outlines on them and a scale bar."""
    height, width = view.size
    greys = colormaps["gray"].with_extremes(bad=_MISSING_COLOUR)
    axes.imshow(view.grey, greys, shades, extent=(0, width, height, 0))
    for between_objects, colour in ((False, _OUTLINE_COLOUR), (True, _CONTACT_COLOUR)):
        pieces = _outline_pieces(view.ids, between_objects) * view.pixel
        _draw_pieces(axes, pieces, colour, line_points)
    axes.set(xlim=(0, width), ylim=(height, 0), xticks=[], yticks=[], anchor="N")
    axes.spines[:].set_visible(False)
    add_scale_bar(axes, width, unit)


def _outline_pieces(ids: NDArray[np.integer], between_objects: bool) -> Floats:
    """Trace the edges of objects against the background, or else those against each other.

    The result is (piece, start or end, row or column), in pixels from the image's corner.
    """

    def between_rows(image: NDArray[np.integer]) -> NDArray[np.integer]:
        above = image[:-1]
        below = image[1:]
        both_are_objects = (above != 0) & (below != 0)
        runs = _runs((above != below) & (both_are_objects == between_objects))
        # An edge lies at the top of the lower row.
        runs[..., 0] += 1
        return runs

    return np.concatenate([between_rows(ids), between_rows(ids.T)[..., ::-1]]).astype(float)


def _runs(flags: Bools) -> NDArray[np.integer]:
    """Find the runs of True along each row, as (run, start or end, row or column)."""
    changes = np.diff(flags, axis=1, prepend=False, append=False)
    return np.argwhere(changes).reshape(-1, 2, 2)


def _draw_pieces(axes: Axes, pieces: Floats, colour: str, points: float) -> None:
    """Draw straight pieces as a few lines with gaps, which is far faster than a line for each."""
    with_gaps = np.pad(pieces, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
    for batch in batches(len(pieces), _PIECES_PER_LINE):
        y, x = with_gaps[batch].reshape(-1, 2).T
        axes.plot(
            x, y, color=colour, linewidth=points, solid_capstyle="projecting", snap=False,
            rasterized=len(pieces) > _MOST_VECTOR_PIECES, gid="outline",
        )  # fmt: skip


def _keys(figure: Figure, of_classes: bool, *, has_gaps: bool) -> list[Artist]:
    """Make the legend's entries for the colours that occur in the images."""
    names = {
        _OUTLINE_COLOUR: "Outline of class 0" if of_classes else "Outline",
        _CONTACT_COLOUR: "Between classes 1 and 2" if of_classes else "Between labels",
    }
    drawn = [line.get_color() for axes in figure.axes for line in axes.lines]
    keys: list[Artist] = [
        Line2D([], [], color=colour, label=name)
        for colour, name in names.items()
        if colour in drawn
    ]
    if has_gaps:
        keys.append(Patch(color=_MISSING_COLOUR, label="No value"))
    return keys


def _draw_histogram(
    figure: Figure,
    place: SubplotSpec,
    grey: Floats,
    ids: NDArray[np.integer],
    settings: Mapping[str, Any],
    keys: list[Artist],
) -> None:
    """Draw the histogram, with the legend of the whole figure."""
    subfigure = figure.add_subfigure(place)
    axes = subfigure.add_subplot()
    grey_histogram(axes, grey, ids, settings)
    handles, _ = axes.get_legend_handles_labels()
    is_wide = figure.get_figwidth() * MM_PER_INCH >= _LEGEND_BESIDE_MM
    subfigure.legend(
        handles=keys + handles,
        loc="outside right upper" if is_wide else "outside lower left",
        frameon=False,
        labelspacing=0.2,
    )
