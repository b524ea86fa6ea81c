"""The pictures of grains, against the geometry of ellipsoids."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from helpers import TILT, three_grains
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import napari_voromink as vm
from napari_voromink.images.frames import Frame
from napari_voromink.images.geometry import make_geometry
from napari_voromink.plots.boxes import read_thinned
from napari_voromink.plots.grains import planes, surfaces
from napari_voromink.plots.grains.reading import GrainReader

TURNS = {2: np.array([[0.8, -0.6], [0.6, 0.8]]), 3: TILT}
GRAINS = three_grains()
COLOURS = "red", "blue"


def ellipsoid(semi_axes, spacing=1.0):
    """Digitise an ellipsoid whose semi-axes are the rows of a matrix."""
    spacing = np.broadcast_to(spacing, len(semi_axes))
    reaches = np.ceil(np.linalg.norm(semi_axes, axis=0) / spacing).astype(int) + 2
    indices = np.moveaxis(np.indices(2 * reaches + 1), 0, -1)
    points = (indices - reaches + 0.2) * spacing
    return (np.linalg.norm(points @ np.linalg.inv(semi_axes), axis=-1) <= 1).astype(np.uint8)


def reader_of(labels, **placement):
    """Make a reader from boxes that numpy finds, without measuring."""
    rows = []
    for label in np.unique(labels)[1:]:
        voxels = np.argwhere(labels == label)
        row = {"label": label, "n_voxels": len(voxels)}
        row |= {f"bbox_min_{axis}": low for axis, low in enumerate(voxels.min(axis=0))}
        rows.append(row | {f"bbox_max_{axis}": top + 1 for axis, top in enumerate(voxels.max(0))})
    table = pd.DataFrame(rows)
    table.attrs["kind"] = "labels"
    return GrainReader(labels, make_geometry(labels, **placement), table)


def silhouette(picture):
    """Return the area, the centre and the covariance of what a picture covers."""
    alpha = picture.rgba[..., 3].ravel() / 255
    pixel = picture.side / len(picture.rgba)
    points = (np.indices(picture.rgba.shape[:2]).reshape(2, -1) + 0.5) * pixel
    covariance = np.cov(points, aweights=alpha, ddof=0)
    return alpha.sum() * pixel**2, np.average(points, 1, alpha), covariance


def texts(figure, gid):
    return [text.get_text() for text in figure.axes[0].texts if text.get_gid() == gid]


def pixels(figure):
    return [np.asarray(image.get_array(), float) for image in figure.axes[0].images]


def assert_same_grains(found, expected):
    for first, second in zip(pixels(found), pixels(expected), strict=True):
        assert np.abs(first[..., 3] - second[..., 3]).mean() < 0.05


@pytest.fixture(scope="module")
def small():
    """Two flat grains, which are quick to draw."""
    labels = np.zeros((30, 44), np.int64)
    labels[3:9, 4:24] = 4
    labels[6:14, 20:24] = 4
    labels[16:27, 10:40] = 7
    labels[16:20, 10:16] = 0
    return labels, vm.measure_labels(labels, (1.0, 0.5), unit="mm")


@pytest.mark.parametrize(
    ("lengths", "spacing", "direction"),
    [
        ((18, 11, 6), 1.0, None),
        ((18, 11, 6), (1.5, 0.5, 0.6), None),
        ((18, 11, 6), (-1, 1, 1), TILT.T),
        ((24, 9), (1.0, 0.4), TURNS[2]),
        # Its mask has cells of several voxels.
        ((500, 300), 1.0, None),
    ],
)
def test_a_turned_ellipsoid_has_its_silhouette_and_its_axes(lengths, spacing, direction):
    d = len(lengths)
    in_array = np.diag(lengths) @ TURNS[d]
    reader = reader_of(ellipsoid(in_array, np.abs(spacing)), spacing=spacing, direction=direction)
    in_world = in_array * np.sign(spacing) @ (np.eye(d) if direction is None else direction).T
    grain = reader.read(0)
    for own_axes in False, True:
        view = surfaces.view_of(grain, own_axes)
        picture = surfaces.render([grain], view, 2.4 * lengths[0], 80)
        seen = (in_world @ view.T)[:, -2:]
        # The shadow is the ellipse of this matrix, and its points have a quarter as covariance.
        shadow = seen.T @ seen
        area, centre, covariance = silhouette(picture)
        assert area == pytest.approx(np.pi * np.sqrt(np.linalg.det(shadow)), rel=0.03)
        assert_allclose(4 * covariance, shadow, atol=0.02 * lengths[0] ** 2)
        assert_allclose(picture.axes.mean(axis=1), [centre] * d, atol=0.01 * lengths[0])
        half_axes = (picture.axes[:, 1] - picture.axes[:, 0]) / 2
        signs = np.sign((half_axes * seen).sum(axis=1, keepdims=True))
        assert_allclose(signs * half_axes, seen, atol=0.02 * lengths[0])
    # Turned to its own axes, the last axis is upright, and the eye is 25° to the side and above.
    tilt = np.cos(np.radians(25)) if d == 3 else 1
    assert_allclose(np.abs(half_axes[-1]), (tilt * lengths[-1], 0), atol=0.01 * lengths[0])
    assert abs(half_axes[0, 1]) == pytest.approx(tilt * lengths[0], rel=0.01)
    assert np.linalg.det(view) == pytest.approx(1)


def test_a_ball_is_lit_from_the_upper_left_and_hides_what_is_behind_it():
    ball = ellipsoid(8 * np.eye(3))
    grains = reader_of(np.concatenate([ball, 2 * ball])).read_together([0, 1])
    # napari looks down from the last slice.
    for view, channel in (np.eye(3), 2), (surfaces.turned(np.eye(3), 180, 0), 0):
        rgba = surfaces.render(grains, view, 20, 40, COLOURS).rgba
        assert not rgba[..., 2 - channel].any()
        assert rgba[13, 15, channel] > 240 > 128 > rgba[29, 27, channel] > 0


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.permutations(range(3)), st.tuples(*[st.sampled_from([1, -1])] * 3))
def test_a_grain_in_its_own_axes_does_not_depend_on_how_it_is_stored(order, signs):
    labels = ellipsoid(np.diag([9, 6, 4]) @ TILT)
    labels[:7, :8] = 0
    labels[..., -5:] = 0
    stored = labels.transpose(order)[:: signs[0], :: signs[1], :: signs[2]]
    direction = np.eye(3)[:, order] * signs
    grains = reader_of(labels).read(0), reader_of(stored, direction=direction).read(0)
    first, second = (surfaces.render([g], surfaces.view_of(g, True), 24, 40) for g in grains)
    assert np.abs(first.rgba.astype(int) - second.rgba).mean() < 0.5
    assert_allclose(first.axes, second.axes, atol=1e-9)


def test_no_thin_part_and_no_far_speck_is_lost():
    labels = np.zeros((5, 9, 400), np.uint8)
    labels[1, 1, 1] = 1
    labels[2, 2:8, 10:40] = 2
    labels[4, 4, [2, 397]] = 3
    reader = reader_of(labels)
    voxel, sheet, specks = (reader.read(row) for row in range(3))
    assert 0.3 < silhouette(surfaces.render([voxel], np.eye(3), 3, 30))[0] <= 1
    area = silhouette(surfaces.render([sheet], np.eye(3), 36, 72))[0]
    assert area == pytest.approx(180, rel=0.1)
    assert_allclose(specks.voxels[:, 2], [2, 397], atol=2)


def test_planes_hold_the_scan_and_the_outline_of_the_grain():
    spacing = np.array([2.0, 1.0, 0.5])
    grain = reader_of(GRAINS, spacing=spacing).read(1)
    point = planes.meeting_point([grain])
    assert point.tolist() == [12, 27, 33]
    scan = np.where(GRAINS == 9, 900.0, 100.0)
    scan[12, 27, 20] = np.nan
    cuts = planes.cut_planes([grain], COLOURS, point, 44.0, GRAINS, scan)
    assert [(cut.title, cut.letters) for cut in cuts] == [
        ("z = 12", "yx"), ("y = 27", "zx"), ("x = 33", "zy"),
    ]  # fmt: skip
    for across, cut in enumerate(cuts):
        expected = np.take(GRAINS, point[across], across) == 9
        pixel = np.delete(spacing, across)
        white = np.argwhere(cut.rgba[..., 0] == 255)
        assert len(white) == expected.sum()
        corners = cut.outlines[0].reshape(-1, 2)
        assert_allclose(corners.min(axis=0), cut.corner + white.min(axis=0) * pixel)
        assert_allclose(
            np.ptp(corners, axis=0), (np.ptp(np.argwhere(expected), axis=0) + 1) * pixel
        )
        assert_allclose(cut.point, 22, atol=pixel.max())


@pytest.mark.parametrize("shift", [0, 13, 22])
def test_two_grains_meet_in_the_middle_of_their_contact_also_across_a_periodic_border(shift):
    labels = np.zeros((15, 15, 30), np.uint8)
    labels[2:13, 2:13, 3:10] = 1
    labels[8:13, 4:9, 10:20] = 2
    rolled = np.roll(labels, shift, axis=2)
    table = vm.measure_labels(rolled, periodic=True)
    grains = GrainReader(rolled, make_geometry(rolled, periodic=True), table).read_together([0, 1])
    point = planes.meeting_point(grains)
    assert (point % 30).tolist() == [10, 6, (9 + shift) % 30]
    assert_allclose(grains[1].centroid - grains[0].centroid, (3, -1, 8.5))
    cut = planes.cut_planes(grains, COLOURS, point, 18.0, rolled)[0]
    assert [np.count_nonzero(cut.rgba[..., channel]) for channel in (0, 2)] == [77, 50]


def test_a_part_of_a_grain_is_shown_as_a_second_grain():
    labels = np.pad(np.ones((6, 20), np.uint8), 3)
    grain = reader_of(labels).read(0)
    halves = grain.divided(grain.voxels[grain.voxels[:, 1] >= 18])
    (cut,) = planes.cut_planes(halves, COLOURS, planes.meeting_point(halves), 26.0, labels)
    assert [np.count_nonzero(cut.rgba[..., channel]) for channel in (0, 2)] == [90, 30]
    with pytest.raises(ValueError, match="or all of it"):
        grain.divided(grain.voxels)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.lists(
        st.tuples(st.integers(-9, 9), st.integers(1, 20), st.integers(1, 8)), min_size=2, max_size=2
    )
)
def test_a_thinned_box_wraps_around(spans):
    image = np.arange(35.0).reshape(5, 7)
    low, sides, strides = np.transpose(spans)
    found = read_thinned(Frame.of(image, (None, None), True), low, low + sides, strides)
    rows, columns = (np.arange(start, start + side, step) for start, side, step in spans)
    assert_array_equal(found, image[np.ix_(rows % 5, columns % 7)])


@pytest.mark.slow
def test_the_scale_bar_measures_the_grains_and_the_axes_are_the_tables():
    table = vm.measure_labels(GRAINS, 2.0, unit="µm")
    figure = vm.plot_grains(GRAINS, table, "volume", exclude_border=True, width="single")
    assert texts(figure, "name") == ["Label 5", "Label 9"]
    title = texts(figure, "title")[0].replace("\n", " ")
    assert title == "2 whole grains, from the lowest volume to the highest"
    page = figure.axes[0]
    assert_allclose(figure.get_size_inches() * 25.4, (page.get_xlim()[1], page.get_ylim()[0]))
    (bar,) = (line for line in page.lines if line.get_gid() == "scale bar")
    length, unit = texts(figure, "scale bar")[0].split()
    assert unit == "µm"
    um_per_mm = float(length) / np.ptp(bar.get_xdata())
    # The second grain is a ball with a radius of 16 µm.
    left, right, _, _ = page.images[1].get_extent()
    area = pixels(figure)[1][..., 3].mean() / 255 * ((right - left) * um_per_mm) ** 2
    assert area == pytest.approx(np.pi * 16**2, rel=0.02)
    long_axis, _, short_axis = [line for line in page.lines if line.get_gid() == "axis"][:3]
    drawn = np.array([np.ptp(long_axis.get_xdata()), np.ptp(short_axis.get_ydata())]) * um_per_mm
    lengths = table.loc[0, ["long_axis_length", "short_axis_length"]].to_numpy(float)
    assert_allclose(drawn, np.cos(np.radians(25)) * lengths, rtol=0.001)


@pytest.mark.slow
def test_rows_are_chosen_in_order_and_nothing_overlaps():
    widths = np.array([9, 40, 5, 12, 7, 20, 6])
    labels = np.pad(np.tile(np.repeat(np.arange(1, 8), widths), (4, 1)), ((2, 2), (0, 2)))
    table = vm.measure_labels(labels)
    for keywords, expected in [
        ({}, ["1†", "2", "3"]),
        ({"sort_by": "area"}, ["3", "7", "5"]),
        ({"sort_by": "area", "descending": True, "spread": True}, ["2", "1†", "3"]),
        ({"min_voxels": 36, "exclude_border": True}, ["2", "4", "6"]),
    ]:
        figure = vm.plot_grains(labels, table, count=3, width="single", **keywords)
        assert texts(figure, "name") == [f"Label {name}" for name in expected]
    figure = vm.plot_grains(labels, table, "long_axis_angle", width=60)
    figure.draw_without_rendering()
    page = figure.axes[0]
    boxes = [text.get_window_extent() for text in (*page.texts, *figure.texts, page.get_legend())]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert all(figure.bbox.count_contains(box.get_points()) == 2 for box in boxes)


@pytest.mark.slow
def test_huge_ids_series_and_periods_give_the_same_pictures(small):
    labels, table = small
    expected = vm.plot_grains(labels, table)
    huge = np.where(labels, labels.astype(np.uint64) + np.uint64(2**63), np.uint64(0))
    figure = vm.plot_grains(huge, vm.measure_labels(huge, (1.0, 0.5)))
    assert texts(figure, "name") == [f"Label {2**63 + 4}", f"Label {2**63 + 7}"]
    assert_allclose(*(silhouette_share(drawn) for drawn in (figure, expected)), rtol=0.01)

    series = np.stack([np.where(labels == 4, 7, 0), labels])
    of_series = vm.measure_labels(series, (1.0, 0.5), axes="TYX")
    figure = vm.plot_grains(series, of_series[of_series.frame == 1])
    assert texts(figure, "value")[0] == "frame 1"
    assert_allclose(*(silhouette_share(drawn) for drawn in (figure, expected)), rtol=0.01)

    rolled = np.roll(labels, (10, 25), (0, 1))
    periodic = vm.measure_labels(rolled, (1.0, 0.5), unit="mm", periodic=True)
    assert_allclose(
        silhouette_share(vm.plot_grains(rolled, periodic)), silhouette_share(expected), rtol=0.01
    )


def silhouette_share(figure):
    return [image[..., 3].mean() for image in pixels(figure)]


@pytest.mark.parametrize(
    "keywords", [{}, {"axes": "XY"}, {"periodic": True, "direction": TURNS[2]}]
)
def test_a_table_from_a_file_gives_the_same_figure(small, tmp_path, keywords):
    labels, _ = small
    table = vm.measure_labels(labels, (1.0, 0.5), unit="mm", **keywords)
    vm.io.write_table(table, tmp_path / "table.csv")
    from_file = vm.plot_grains(labels, pd.read_csv(tmp_path / "table.csv"), own_axes=False)
    expected = vm.plot_grains(labels, table, own_axes=False)
    assert_same_grains(from_file, expected)
    assert texts(from_file, "value") == texts(expected, "value")
    assert from_file.get_supxlabel() == expected.get_supxlabel()


def test_only_the_box_of_a_grain_is_read(small):
    labels, table = small
    read = []

    def note(block, block_id):
        read.append(block_id)
        return block

    lazy = da.from_array(labels, chunks=(15, 11)).map_blocks(note, meta=labels[:0, :0])
    assert_same_grains(vm.plot_grains(lazy, table, count=1), vm.plot_grains(labels, table, count=1))
    assert set(read) == {(0, 0), (0, 1), (0, 2)}


def test_a_grain_that_the_rim_of_a_sample_cuts_is_drawn(small):
    labels, _ = small
    within = np.add(*np.indices(labels.shape)) < 50
    figure = vm.plot_grains(labels, vm.measure_labels(labels, within=within))
    assert texts(figure, "name") == ["Label 4", "Label 7†"]


def test_what_cannot_be_drawn_gets_a_clear_error(small):
    labels, table = small
    bare = table.copy()
    bare.attrs = {}
    for message, arguments in {
        "does not hold the label 4": (np.roll(labels, 1, 0), table),
        "does not hold the label 7": (labels[:20], table),
        "array of this shape": (np.stack([labels] * 5), table),
        "not a compact one": (labels, vm.compact_table(table)),
        "does not record its voxel size": (labels, bare),
        "one of phase": (labels, vm.measure_phase(labels > 0)),
        "several files": (labels, table.assign(file=["a", "b"])),
        "no column 'size'": (labels, table, "size"),
        "1 to 300 grains": (labels, table, None, 0),
        "No grain is left": (labels, table.iloc[:0]),
    }.items():
        with pytest.raises(ValueError, match=message):
            vm.plot_grains(*arguments)
    with pytest.raises(TypeError, match="labels first"):
        vm.plot_grains(table, labels)
