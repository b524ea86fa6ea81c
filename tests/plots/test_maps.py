"""Planes of labels: what is read, and what the figure shows."""

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import distance_transform_edt, gaussian_filter

from napari_voromink.images.frames import Frame
from napari_voromink.plots.colour_scales import ColourScale, period_of
from napari_voromink.plots.glyphs import Glyphs, ellipse_mesh, ellipse_rims
from napari_voromink.plots.maps import Map, map_figure
from napari_voromink.plots.parallel_sets import Cutout, parallel_set
from napari_voromink.plots.sections import read_section, section_centres


def test_a_large_plane_comes_from_a_coarser_level_and_stays_in_place():
    labels = np.zeros((4, 32, 64), np.uint64)
    labels[2:, 8:16, 40:56] = 2**63 + 1
    ids, index = np.array([4, 2**63 + 1], np.uint64), np.array([3, 0, 0])
    for levels in [labels], [labels, labels[::2, ::2, ::2]]:
        section = read_section(levels, (2, 1), index, 512)
        centres, areas = section_centres(section, ids, np.zeros((2, 3)), np.zeros(3))
        assert section.ids.shape == (32, 16)
        assert_array_equal(areas, (0, 8 * 16))
        assert_allclose(centres[1], (3, 11.5, 47.5))
    assert not read_section([labels], (1, 2), index + 1, 512).ids.size


def test_a_cut_across_a_periodic_border_has_its_middle_on_the_label():
    labels = np.roll(np.tile(np.arange(20) < 6, (4, 1)), -2, axis=1).astype(int)
    section = read_section([labels], (0, 1), np.zeros(2, int), 512)
    centres, _ = section_centres(section, np.array([1]), np.array([[0, 19.0]]), np.array([0, 20]))
    assert_allclose(centres, [(1.5, 0.5)])


@pytest.mark.parametrize("pixel", [(1, 3), (4, 1), (0.1, 3)])
def test_the_map_has_true_colours_and_a_true_scale_bar_and_nothing_is_cut_off(pixel):
    places, pixel = np.tile(np.repeat([0, 1, 2, -1], 10), (30, 1)), np.array(pixel)
    values, chosen = np.array([2.0, np.nan, 9]), np.array([True, True, False])
    plane = Map(places, values, chosen, pixel, pixel * places.shape, "µm")
    figure = map_figure(plane, ColourScale("magma", 0, 8), "Volume $V$ (µm³)", "N = 2 of 3")
    canvas, axes = FigureCanvasAgg(figure), figure.axes[0]
    canvas.draw()
    x, y = axes.transData.transform(pixel[::-1] * (5, 15)).astype(int)
    assert_allclose(
        np.array(canvas.buffer_rgba())[-y, x] / 255, mpl.colormaps["magma"](0.25), atol=0.01
    )
    (bar,), (text,) = axes.lines, axes.texts
    across = np.ptp(bar.get_transform().transform(bar.get_xydata())[:, 0]) / axes.bbox.width
    assert text.get_text() == f"{across * 40 * pixel[1]:g} µm"
    assert axes.bbox.height / axes.bbox.width == pytest.approx(30 * pixel[0] / 40 / pixel[1])
    assert [key.get_text() for key in axes.get_legend().texts] == ["no value", "filtered out"]
    drawn, page = figure.get_tightbbox(), figure.bbox_inches
    assert (drawn.min >= -0.01).all()
    assert (drawn.max <= page.max + 0.01).all()


def test_the_colours_of_an_angle_meet_where_it_does():
    for column, ends in ("long_axis_angle", (1, 179)), ("short_axis_azimuth", (1, 359)):
        scale = ColourScale.over(np.array([30.0, 60]), period=period_of(column))
        assert_allclose(*scale.colours(np.array(ends, dtype=float)), atol=0.15)
    assert period_of("long_axis_tilt") is period_of("in_plane_angle_se") is None


def test_the_map_has_the_rims_of_the_ellipses():
    glyphs = Glyphs(np.arange(1), np.array([[5.0, 8]]), np.array([[[0.0, 4], [2, 0]]]))
    rims = ellipse_rims(ellipse_mesh(glyphs, (0, 1)).vertices)
    pixel, one = np.ones(2), np.ones(1)
    plane = Map(np.zeros((10, 16), int), one, one > 0, pixel, pixel * (10, 16), "µm", ellipses=rims)
    axes = map_figure(plane, ColourScale("magma", 0, 8), "", "", outlines=False).axes[0]
    x, y = axes.collections[0].get_segments()[0].T
    assert_allclose(((x - 8) / 4) ** 2 + ((y - 5) / 2) ** 2, 1)


@pytest.mark.parametrize(("d", "radius"), [(2, 3), (2, 6), (3, 3), (3, 6)])
def test_both_views_of_a_balls_parallel_set_are_the_larger_ball(d, radius):
    side, ball_radius, spacing = 48, 12, np.full(d, 0.5)
    offsets = np.indices((side,) * d).T - (side / 2 + np.array([0.13, -0.29, 0.37])[:d])
    ball = np.linalg.norm(offsets, axis=-1) < ball_radius
    frame, low = Frame.of(ball, (None,) * d), np.zeros(d, dtype=np.int64)
    in_box = parallel_set(frame, None, np.bool, (low, low + side), spacing, 0.5 * radius)
    whole = Cutout(ball, low, frame).grown(spacing, 0.5 * radius)
    assert_array_equal(np.argwhere(whole.mask) + whole.low, np.argwhere(in_box.mask))
    unit_ball = {2: np.pi, 3: 4 * np.pi / 3}[d]
    grown_radius = (whole.mask.sum() / unit_ball) ** (1 / d)
    # Counted from the voxel centres, it would be about 0.2 voxels too small.
    assert grown_radius == pytest.approx(ball_radius + radius, abs=0.12)


@pytest.mark.parametrize("radius", [-2.5, 0, 4])
def test_a_slice_of_a_parallel_set_is_that_of_the_distance_transform(radius):
    phase = gaussian_filter(np.random.default_rng(0).normal(size=(14, 30, 24)), 2) > 0.03
    spacing, box = np.array([1.5, 1, 1]), (np.array([2, 4, 0]), np.array([3, 30, 20]))
    near = parallel_set(Frame.of(phase, (None,) * 3), None, np.bool, box, spacing, radius)
    distances = distance_transform_edt(phase == (radius < 0), spacing)
    assert_array_equal(near.mask, ((distances <= abs(radius) + 0.3) != (radius < 0))[2:3, 4:, :20])
