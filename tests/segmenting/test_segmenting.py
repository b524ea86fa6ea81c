from threading import Event

import dask.array
import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage.filters import threshold_otsu

import napari_voromink as vm
from benchmarks.segmenting import recovered
from napari_voromink.segmenting.surface import grey, threshold
from napari_voromink.shapes.samples import packed_ellipsoids, scan_of

TRUTH = packed_ellipsoids((36, 44, 48), (6, 8), (1, 1.2, 1.6), seed=11)
SCAN = scan_of(TRUTH)
RAW = {"smoothing": 0, "specks": 0, "holes": 0}


def found_threshold(image, **keywords):
    settings = {}
    vm.segment(image, settings=settings, **keywords)
    return settings["threshold"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "spacing", "proportions", "least"),
    [
        ((72, 96, 96), (1, 1, 1), (1, 1.5, 2), 0.95),
        ((40, 96, 96), (2, 1, 1), (1, 1.3, 1.9), 0.95),
        # Ellipses pack so densely that the blur closes some gaps between three of them.
        ((320, 320), (1, 1), (1, 1.7), 0.9),
    ],
)
def test_touching_noisy_ellipsoids_are_recovered_one_to_one(shape, spacing, proportions, least):
    truth = packed_ellipsoids(shape, (7, 11), proportions, spacing=spacing, overlap=0.8, seed=1)
    scan = scan_of(truth, np.divide(0.8, spacing), 0.18)
    labels = vm.segment(scan, spacing, split=True)
    assert truth.max() > 60
    assert ndimage.label(vm.segment(scan, spacing))[1] < truth.max() / 10
    assert recovered(truth, labels).mean() >= least
    assert recovered(labels, truth).mean() >= least
    assert np.array_equal(labels > 0, vm.segment(scan, spacing))


def test_needles_fibres_and_plates_stay_whole():
    z, y, x = np.ogrid[-20:20, -60:60, -60:60]
    along, across = 0.96 * x + 0.28 * z, 0.96 * z - 0.28 * x
    bodies = [
        (along / 50) ** 2 + ((y + 50) / 5) ** 2 + (across / 5) ** 2 < 1,
        (np.hypot(y + 35, across) < 3.3) & (abs(along) < 45),
        (abs(across) < 3) & (abs(along) < 30) & (abs(y + 10) < 14),
        (np.hypot(np.hypot(y - 10, x) - 42, z) < 4.5) & (y > 12),
    ]
    truth = sum(i * body for i, body in enumerate(bodies, 1))
    labels = vm.segment(scan_of(truth, noise=0.22), split=True)
    assert labels.max() == 4
    assert recovered(truth, labels).all()


def test_two_balls_are_cut_at_their_plane_unless_the_concavity_is_raised():
    z, y, x = np.ogrid[-12:13, -12:13, -21.5:22]
    mask = np.sqrt(z**2 + y**2 + (abs(x) - 8.5) ** 2) < 10
    labels = vm.segment(mask, split=True, **RAW)
    assert np.array_equal(labels, mask * np.where(x < 0, 1, 2))
    assert np.array_equal(vm.segment(mask, split=True, concavity=0.9, **RAW), mask)


def test_the_mask_is_that_of_scipy_and_scikit_image():
    smooth = ndimage.gaussian_filter(SCAN.astype(float), (0.75, 1.5, 1.5), radius=(3, 5, 5))
    keywords = {"spacing": (4, 2, 2), "smoothing": 1.5, "specks": 0, "holes": 0}
    assert found_threshold(SCAN, **keywords) == pytest.approx(threshold_otsu(smooth), abs=0.5)
    assert np.array_equal(vm.segment(SCAN, threshold=120, **keywords), smooth > 120)
    dark = vm.segment(SCAN, threshold=120, objects="dark", **keywords)
    assert np.array_equal(dark, smooth <= 120)


@pytest.mark.parametrize("level", [3, 77, 100, 201, 0.1])
def test_a_flat_region_at_the_threshold_is_dark(level):
    image = np.full((20, 20, 40), level)
    image[..., 30:] += 50
    assert not vm.segment(image, threshold=level, smoothing=1.3)[..., :25].any()


def test_specks_and_holes_below_their_sizes_go():
    image = np.zeros((30, 30), dtype=np.uint8)
    image[2:20, 2:20] = image[24:27, 2:5] = image[24:26, 10:14] = 9
    image[5:7, 5:9] = image[12:15, 12:15] = 0
    expected = image > 0
    expected[24:26, 10:14], expected[5:7, 5:9] = False, True
    assert np.array_equal(vm.segment(image, smoothing=0, holes=9), expected)
    assert np.array_equal(vm.segment(image, **RAW), image > 0)
    assert vm.segment(image, smoothing=0, specks=10, holes=10).sum() == 18 * 18


@pytest.mark.slow
@given(st.permutations(range(3)), st.sampled_from([1e-9, 3.0, 1e12]), st.sampled_from([0.01, 40]))
def test_order_of_axes_and_units_do_not_matter(order, gain, unit):
    spacing = np.array([1.5, 1, 1])
    labels = vm.segment(SCAN, spacing, split=True)
    other = vm.segment(gain * (SCAN.transpose(order) - 500.0), unit * spacing[order], split=True)
    assert np.mean((other > 0) != (labels > 0).transpose(order)) < 1e-4
    assert other.max() == labels.max()
    assert recovered(labels.transpose(order), other).all()


def test_blocks_and_lazy_arrays_change_nothing(monkeypatch):
    whole = vm.segment(SCAN, split=True)
    monkeypatch.setitem(grey.BLOCK_SIDE, 3, 20)
    shares = []
    parts = vm.segment(dask.array.from_array(SCAN, 24), split=True, progress=shares.append)
    assert np.array_equal(parts > 0, whole > 0)
    assert parts.max() == whole.max() == TRUTH.max()
    assert recovered(whole, parts).all()
    assert np.diff(shares).min() > -1e-9
    assert shares[-1] == pytest.approx(1)


def test_a_large_frame_is_judged_by_a_sample(monkeypatch):
    whole = found_threshold(SCAN)
    monkeypatch.setitem(threshold._BOX_SIDE, 3, 8)
    assert found_threshold(SCAN) == pytest.approx(whole, abs=2)


def test_frames_have_their_own_thresholds_and_slices_share_one():
    channels = np.stack([SCAN, SCAN * 2.0 + 100], axis=-1)
    first, second = found_threshold(channels, axes="ZYXC")
    assert second == pytest.approx(2 * first + 100, abs=0.2)
    labels = vm.segment(channels, split=True, axes="ZYXC")
    assert labels[..., 0].max() == labels[..., 1].max() == TRUTH.max()
    level = found_threshold(SCAN, threshold="otsu", per_slice=True)
    sliced = vm.segment(SCAN, threshold="otsu", split=True, per_slice=True)
    assert np.array_equal(sliced[25], vm.segment(SCAN[25], threshold=level, split=True))


def test_gaps_and_hot_pixels_do_not_move_the_surface():
    image, clean = SCAN.astype(np.float32), vm.segment(SCAN)
    image[:, :10], image[20, 20, 20] = np.nan, np.inf
    with pytest.warns(vm.DoubtfulResultWarning, match="17,281 voxels are NaN"):
        mask, dark = vm.segment(image), vm.segment(image, objects="dark")
    assert not (mask | dark)[:, :10].any()
    assert np.mean(mask[:, 10:] != clean[:, 10:]) < 0.005
    hot = SCAN.astype(np.uint16)
    hot[3, 3, 3] = 65535
    with pytest.warns(vm.DoubtfulResultWarning, match="1 hot or dead voxel "):
        assert found_threshold(hot, smoothing=0) == pytest.approx(threshold_otsu(SCAN), abs=1)


@pytest.mark.parametrize("per_slice", [False, True])
def test_the_air_around_a_sample_has_no_say(per_slice):
    padded = np.pad(SCAN + 300.0, ((0, 0), (0, 0), (0, 60)))
    within = (padded > 0)[0] if per_slice else padded > 0
    expected = vm.segment(SCAN, objects="dark", per_slice=per_slice)
    mask = vm.segment(padded, objects="dark", within=within, per_slice=per_slice)
    assert np.mean(mask[..., :48] != expected) < 0.003
    assert not mask[..., 48:].any()


@pytest.mark.parametrize("smoothing", [0, 1])
@pytest.mark.parametrize("kind", ["normal", "uniform", "exponential", "poisson"])
def test_one_class_is_doubted(kind, smoothing):
    noise = getattr(np.random.default_rng(0), kind)(size=(90, 90))
    with pytest.warns(vm.DoubtfulResultWarning, match="two classes"):
        vm.segment(noise, smoothing=smoothing, specks=0, holes=0)


def test_empty_results_are_doubted():
    with pytest.warns(vm.DoubtfulResultWarning, match="No object"):
        assert not vm.segment(SCAN, threshold=300, split=True).any()
    with pytest.warns(vm.DoubtfulResultWarning, match="Every voxel"):
        assert (vm.segment(SCAN, threshold=-1, split=True) == 1).all()
    with pytest.warns(vm.DoubtfulResultWarning, match="1 of 2 frames"):
        assert not vm.segment(np.stack([SCAN, 0 * SCAN]))[1].any()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"threshold": "li"}, "'otsu' or a grey value"),
        ({"threshold": np.nan}, "'otsu' or a grey value"),
        ({"smoothing": -1}, "`smoothing` must"),
        ({"objects": "pores"}, "'bright', 'dark'"),
        ({"specks": 2.5}, "`specks` must be a whole number"),
        ({"concavity": 2}, "share from 0 to 1"),
        ({"split": "no"}, "True or False"),
        ({"within": np.ones((3, 3))}, "within"),
        ({"image": np.full((9, 9), 0.3)}, "no two different"),
        ({"image": np.full((9, 9), np.nan)}, "no two different"),
        ({"image": np.zeros((9, 9, 3), np.uint8)}, "RGB"),
    ],
)
def test_bad_input_is_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        vm.segment(**{"image": SCAN} | keywords)


def test_an_image_beyond_memory_is_refused_before_it_is_read():
    depth = psutil.virtual_memory().total // 10**8 + 1
    with pytest.raises(ValueError, match=r"GB of memory.*Crop"):
        vm.segment(np.broadcast_to(np.float32(0), (depth, 10**4, 10**4)))


def test_it_can_be_cancelled_while_it_splits():
    cancel, shares = Event(), []

    def progress(share):
        shares.append(share)
        if share > 0.4:
            cancel.set()

    with pytest.raises(vm.CancelledError):
        vm.segment(SCAN, split=True, progress=progress, cancel=cancel)
    assert max(shares) < 0.6


def test_the_sand_scan_has_its_known_threshold(data):
    scan = np.fromfile(data / "sand_200x200x100_uint8.raw", np.uint8).reshape(100, 200, 200)
    assert np.array_equal(vm.segment(scan, **RAW), scan > 79)
