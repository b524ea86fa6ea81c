"""The default segmentation of real images, against their outlines and plain thresholds."""

import numpy as np
import pytest
from scipy import ndimage
from skimage.filters import threshold_otsu

import napari_voromink as vm
from benchmarks import real_images
from benchmarks.real_images import OUTLINED, read, segment

pytestmark = pytest.mark.usefixtures("data")


def smoothed_otsu(image):
    smooth = ndimage.gaussian_filter(image.astype(float), 1)
    return smooth > threshold_otsu(smooth)


@pytest.mark.parametrize("corner", [(0, 0), (0, 598), (576, 0), (576, 598), (301, 187)])
def test_a_quarter_of_the_asphalt_has_the_fraction_of_a_plain_threshold(corner):
    quarter = read("asphalt_slice.tif")[corner[0] :, corner[1] :][:576, :598]
    assert segment(quarter).mean() == pytest.approx(smoothed_otsu(quarter).mean(), abs=0.04)


def test_the_stones_of_the_asphalt_are_whole():
    asphalt = read("asphalt_slice.tif")
    with pytest.warns(vm.DoubtfulResultWarning, match="vary too much within a material"):
        labels = vm.segment(asphalt, split=True)
    assert (labels > 0).mean() == pytest.approx(smoothed_otsu(asphalt).mean(), abs=0.04)
    sizes = np.bincount(labels.ravel())[1:]
    assert sizes[sizes >= 2000].sum() > 0.95 * sizes.sum()
    deep_in_stones = ndimage.binary_erosion(ndimage.gaussian_filter(asphalt, 3) > 45, iterations=6)
    assert (labels[deep_in_stones] == 0).mean() < 1e-3


def test_the_stones_are_whole_among_three_classes_too():
    part = read("asphalt_slice.tif")[300:700, 400:1000]
    with pytest.warns(vm.DoubtfulResultWarning, match="Three even grey levels"):
        classes = vm.segment(part, classes=3)
    deep_in_stones = ndimage.binary_erosion(ndimage.gaussian_filter(part, 3) > 45, iterations=6)
    assert (classes[deep_in_stones] != 2).mean() < 0.005


def test_the_fringes_of_carbon_fibres_are_no_material():
    fibres, settings = read("fiberform.tif"), {}
    assert 0.14 < segment(fibres).mean() < 0.18
    vm.segment(fibres, threshold="otsu", settings=settings)
    assert settings["threshold"] == pytest.approx(threshold_otsu(fibres), abs=5)


def test_a_container_does_not_change_the_rice():
    assert abs(real_images.change_by_the_container()) < 0.02


@pytest.mark.parametrize(
    ("name", "least"), [("Metal powder 1", 160), ("Metal powder 2", 245), ("Nuclei", 92)]
)
def test_textured_objects_match_their_outlines(name, least):
    found, _, diameter_error = real_images.against_outlines(OUTLINED[name])
    assert found >= least
    assert abs(diameter_error) < 0.1


def test_the_bright_rims_of_a_powder_do_not_pull_otsus_threshold():
    assert real_images.against_outlines(OUTLINED["Metal powder 1"], threshold="otsu")[0] >= 150


def test_clean_real_scans_keep_the_model(data):
    sand = np.fromfile(data / "sand_200x200x100_uint8.raw", np.uint8).reshape(100, 200, 200)
    for image in (sand[:50], read("foam_series.tif")[0]):
        settings = {}
        vm.segment(image, settings=settings)
        assert "segmenting_doubt" not in settings
        assert "light_evened" not in settings
