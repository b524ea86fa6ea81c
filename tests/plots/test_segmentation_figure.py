"""The figure of a scan with its outlines."""

from io import BytesIO

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from matplotlib.image import imread

import napari_voromink as vm
from napari_voromink.io.lazy import BoxedArray
from napari_voromink.plots.segmentation import _CONTACT_COLOUR, _OUTLINE_COLOUR, _outline_pieces

BRICKS = np.zeros((30, 45), np.int32)
BRICKS[5:15, 5:20] = 7
BRICKS[5:15, 20:40] = 9
SCAN = np.where(BRICKS > 0, 200, 50)


def outline_length(axes, colour):
    lines = [line.get_xydata() for line in axes.lines if line.get_color() == colour]
    return sum(np.nansum(np.abs(np.diff(corners, axis=0))) for corners in lines)


def marks(figure):
    lines = figure.axes[-1].collections
    return {line.get_gid(): [ends[0, 0] for ends in line.get_segments()] for line in lines}


def legend(figure):
    return [text.get_text() for text in figure.subfigs[-1].legends[0].get_texts()]


def test_outlines_have_the_length_of_the_bricks_and_of_their_contact():
    figure = vm.plot_segmentation(SCAN, BRICKS, (2, 1), unit="mm", width="single")
    whole = figure.axes[0]
    assert outline_length(whole, _OUTLINE_COLOUR) == 2 * (10 * 2 + 35)
    assert outline_length(whole, _CONTACT_COLOUR) == 10 * 2
    assert whole.images[0].get_extent() == [0, 45, 60, 0]
    assert marks(figure) == {"Medians": [50, 200]}
    assert f"Objects, {100 * 350 / 1350:.3g} % here" in legend(figure)
    assert figure.get_figwidth() * 25.4 == pytest.approx(85)
    assert not figure.get_supxlabel()
    for part, box in zip(figure.axes[1:3], whole.patches, strict=True):
        left, top, width, height = np.rint(box.get_bbox().bounds).astype(int)
        expected = SCAN[top // 2 : (top + height) // 2, left : left + width]
        assert np.array_equal(part.images[0].get_array(), expected)
        assert outline_length(part, _OUTLINE_COLOUR) > 0


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    arrays(np.int8, st.tuples(st.integers(1, 6), st.integers(1, 6)), elements=st.integers(-1, 2))
)
def test_every_edge_between_unlike_pixels_is_drawn_once(ids):
    pieces = np.concatenate([_outline_pieces(ids, between) for between in (False, True)])
    edge_count = sum(np.count_nonzero(np.diff(ids, axis=axis)) for axis in (0, 1))
    assert np.abs(np.diff(pieces, axis=1)).sum() == edge_count


class Slab(BoxedArray):
    """A bright slab in a large array, which counts the voxels that are read."""

    def __init__(self, shape):
        super().__init__(shape, np.dtype(np.uint8))
        self.boxes = []

    def _read(self, box):
        sides = [part.stop - part.start for part in box]
        self.boxes.append(np.prod(sides))
        is_in_slab = np.arange(box[-1].start, box[-1].stop) < 400
        return np.broadcast_to(is_in_slab.astype(np.uint8), sides)


@pytest.mark.slow
def test_of_a_lazy_volume_three_slices_are_read_and_drawn_true_to_the_spacing():
    scan, labels = Slab((512, 1024, 1024)), Slab((512, 1024, 1024))
    figure = vm.plot_segmentation(scan, labels, (3, 1, 0.5))
    assert sum(scan.boxes) == sum(labels.boxes) == 1024**2 + 2 * 512 * 1024
    extents = [axes.images[0].get_extent()[1:3] for axes in figure.axes[:3]]
    assert extents == [[512, 1024], [512, 1536], [1024, 1536]]
    assert [outline_length(axes, _OUTLINE_COLOUR) for axes in figure.axes[:3]] == [1024, 1536, 0]


def test_a_wide_image_is_thinned_in_blocks_and_its_parts_are_not():
    scan = Slab((90, 9000))
    whole, _, fullest, _ = vm.plot_segmentation(scan, Slab(scan.shape)).axes
    assert max(scan.boxes) < 90 * 2100
    assert whole.images[0].get_array().shape == (90, 3000)
    assert whole.lines[0].get_xdata()[0] == pytest.approx(400, abs=3)
    assert fullest.images[0].get_array().shape == (80, 80)


@pytest.mark.slow
def test_an_outline_shows_on_a_large_image():
    labels = np.zeros((1024, 1536), bool)
    labels[:, 700:] = True
    figure = vm.plot_segmentation(100.0 * labels, labels)
    picture = BytesIO()
    figure.savefig(picture, format="png", dpi=figure.dpi)
    picture.seek(0)
    pixels = imread(picture)[::-1]
    x, y = np.rint(figure.axes[0].transData.transform((700, 900))).astype(int)
    red, _, blue, _ = pixels[y, x - 2 : x + 3].T
    assert (red - blue).sum() > 0.4


def test_the_settings_give_the_levels_of_the_frame_and_the_doubt():
    scans = np.array([[SCAN + 10 * frame + channel for channel in range(2)] for frame in range(3)])
    found = {
        "threshold": list(range(100, 106)),
        "threshold_setting": "otsu",
        "levels": [None] + [[place, 300] for place in range(1, 6)],
        "light_evened": True,
        "segmenting_doubt": "the scan is saturated",
    }
    masks = scans > 100
    figure = vm.plot_segmentation(scans, masks, axes="TCYX", frame=2, channel=1, settings=found)
    assert np.array_equal(figure.axes[0].images[0].get_array(), SCAN + 21)
    assert marks(figure) == {"Levels of the evened scan": [5, 300], "Threshold": [105]}
    assert figure.axes[-1].get_xlim()[1] > 300
    assert figure.get_suptitle() == "Frame 2, channel 1"
    assert "the scan is saturated" in figure.get_supxlabel()
    with pytest.raises(ValueError, match="those of 6 frames, and the scan has 2"):
        vm.plot_segmentation(scans[0], masks[0], axes="CYX", settings=found)


def test_three_classes_with_gaps():
    classes = np.repeat(np.arange(3, dtype=np.uint8), 10)[None].repeat(20, axis=0)
    scan = 0.5 + classes**2
    scan[0] = np.nan
    scan[1] = np.inf
    figure = vm.plot_segmentation(scan, classes)
    assert marks(figure) == {"Medians": [0.5, 1.5, 4.5]}
    assert {"Between classes 1 and 2", "No value", "Class 2, 33.3 % here"} <= set(legend(figure))
    assert sum(bars.get_data().values.sum() for bars in figure.axes[-1].patches) == 18 * 30


def test_padding_and_wrapped_values_are_counted_as_segmenting_saw_them():
    scan = (200 * SCAN).astype(np.uint16)
    scan[15:] = scan[:5] = 0
    found = {"read_as_unsigned": True, "padding_value": 0.0}
    figure = vm.plot_segmentation(scan.view(np.int16), BRICKS, settings=found)
    assert marks(figure) == {"Medians": [10_000, 40_000]}


@pytest.mark.parametrize(("value", "expected"), [(np.nan, {}), (0.25, {"Medians": [0.25]})])
def test_a_tiny_scan_without_contrast_or_objects_is_drawn(value, expected):
    assert marks(vm.plot_segmentation(np.full((1, 2), value), np.zeros((1, 2), int))) == expected


@pytest.mark.parametrize(
    ("labels", "keywords", "message"),
    [
        (BRICKS.T, {}, r"shape \(30, 45\), and its labels \(45, 30\)"),
        (BRICKS + 0.5, {}, "greyscale and not labels"),
        (BRICKS, {"channel": 1}, "no channel 1"),
        (BRICKS, {"width": 3}, "width must be"),
    ],
)
def test_bad_input_is_refused(labels, keywords, message):
    with pytest.raises(ValueError, match=message):
        vm.plot_segmentation(SCAN, labels, **keywords)


def test_swapped_arguments_get_a_warning():
    noisy = np.random.default_rng(0).poisson(SCAN)
    with pytest.warns(vm.DoubtfulResultWarning, match="The scan comes first"):
        vm.plot_segmentation(BRICKS, noisy)
