import subprocess
import sys

import dicom_series
import npe2
import numpy as np
import pytest
import tifffile
import zarr
from helpers import three_grains
from napari.layers import Image, Labels
from napari.layers._layer_actions import _project
from napari.layers.utils.stack_utils import stack_to_images
from napari.settings import get_settings
from napari.utils.notifications import notification_manager
from scipy.ndimage import gaussian_filter

from napari_voromink.io import read
from napari_voromink.plugin import reader
from napari_voromink.plugin.layers import from_dataset
from napari_voromink.plugin.layers.jobs import layer_job

GRAINS = three_grains(dtype=np.uint16)
NOISE = np.random.default_rng(0).normal(size=(40, 50, 50))


@pytest.mark.parametrize(
    ("name", "kind", "rows", "unit"),
    [
        ("aluminium_grains.tif", "Labels", 105, "µm"),
        ("aluminium_grains.h5", "Labels", 105, "mm"),
        ("sand_grains.tif", "Labels", 721, "voxel"),
        ("nuclei_3d.tif", "Labels", 20, "µm"),
        ("titanium_grains_2d.tif", "Labels", 359, "µm"),
        ("labels_5_channels.ome.tif", "Labels", 314, "µm"),
        ("spots_binary_imagej.tif", "Image", 18, "µm"),
        ("ketton_limestone.tif", "Image", 1, "voxel"),
        ("afm_10um.txt", "Image", 1, "µm"),
    ],
)
def test_every_real_file_opens_and_measures(user, data, name, kind, rows, unit):
    (layer,) = user.viewer.open(data / name, plugin="napari-voromink")
    table = user.measure()
    assert (type(layer).__name__, len(table), table.attrs["unit"]) == (kind, rows, unit)
    if name.startswith("afm"):
        assert table.area_ratio[0] == pytest.approx(1.0175, abs=0.01)


def test_labels_that_napari_opened_as_an_image_are_measured(user, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", three_grains(dtype=np.uint16))
    user.viewer.open(tmp_path / "a.tif", plugin="napari")
    assert user.measure().label.tolist() == [5, 9, 20]
    assert type(user.main.layer.value).__name__ == "Labels"


@pytest.mark.parametrize("dtype", [">f4", ">i2"])
def test_whole_numbers_in_any_storage_open_as_labels(user, tmp_path, dtype):
    np.save(tmp_path / "a.npy", three_grains().astype(dtype))
    user.viewer.open(tmp_path / "a.npy", plugin="napari-voromink")
    assert user.measure().label.tolist() == [5, 9, 20]


@pytest.fixture
def open_remembered(viewer, monkeypatch):
    """Open as the window does after "Remember this choice" for our reader."""
    remembered = {"*.tif": "napari-voromink"}
    monkeypatch.setattr(get_settings().plugins, "extension2reader", remembered)
    return lambda path, **keywords: viewer.open(path, plugin=None, **keywords)


@pytest.mark.parametrize(
    ("image", "axes"),
    [
        (NOISE.astype(np.float32), "ZYX"),
        ((NOISE * 20 + 128).astype(np.uint8), "ZYX"),
        ((gaussian_filter(NOISE, 8) * 5000 + 128).astype(np.uint8), "ZYX"),
        (np.zeros((4, 30, 30, 3), np.uint8), "ZYXS"),
    ],
    ids=["float", "noisy", "smooth", "rgb"],
)
def test_greyscale_and_colour_open_as_calibrated_images(tmp_path, image, axes):
    metadata = {"axes": axes, "unit": "um", "spacing": 3}
    tifffile.imwrite(tmp_path / "a.tif", image, imagej=True, resolution=(2, 2), metadata=metadata)
    ((data, settings, kind),) = reader.read_anything(str(tmp_path / "a.tif"))
    layer = Image(data, **settings)
    assert (kind, layer.rgb, layer.scale.tolist()) == ("image", "S" in axes, [3, 0.5, 0.5])
    assert [str(unit) for unit in layer.units] == ["micrometer"] * 3
    assert (layer.data == image).all()


def test_a_remembered_reader_opens_what_napari_opens(open_remembered, tmp_path, notices):
    paths = [tmp_path / f"{i}.tif" for i in range(3)]
    for path, plane in zip(paths, NOISE, strict=False):
        tifffile.imwrite(path, plane)
    assert (open_remembered(paths[0])[0].data == NOISE[0]).all()
    assert (np.asarray(reader.read_anything(list(map(str, paths)))[0][0]) == NOISE[:3]).all()
    (tmp_path / "a.csv").write_text(
        "index,shape-type,vertex-index,axis-0,axis-1\n0,line,0,1,2\n0,line,1,5,6\n"
    )
    assert reader.read_anything(str(tmp_path / "a.csv"))[0][2] == "shapes"
    assert not notices
    tifffile.imwrite(paths[0], NOISE.reshape(2, 2, 2, 5, 50, 50))
    assert reader.read_anything(str(paths[0]))[0][0].ndim == 6
    assert "without a calibration" in notices[0]


def test_a_mesh_opens_as_a_surface_and_an_origin_moves_a_layer(viewer, tmp_path):
    (tmp_path / "a.off").write_text("OFF\n3 1 0\n0 0 0\n1 0 0\n0 2 3\n3 0 1 2\n")
    (mesh,) = viewer.open(tmp_path / "a.off", plugin="napari-voromink")
    assert (type(mesh).__name__, mesh.vertices[2].tolist()) == ("Surface", [3, 2, 0])
    np.savez(tmp_path / "a.npz", ids=GRAINS, origin=[4, 5, 6])
    (labels,) = viewer.open(tmp_path / "a.npz", plugin="napari-voromink")
    assert labels.translate.tolist() == [4, 5, 6]


def test_a_truncated_tiff_is_not_passed_on_to_napari(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", GRAINS, imagej=True, truncate=True)
    path.write_bytes(path.read_bytes()[:-9000])
    with pytest.raises(ValueError, match="truncated"):
        reader.read_anything(str(path))


def test_the_raw_scan_opens_as_an_image(viewer, data):
    (layer,) = viewer.open(data / "sand_200x200x100_uint8.raw", plugin="napari-voromink")
    assert (type(layer), layer.data.shape) == (Image, (100, 200, 200))


def test_finding_the_plugin_and_choosing_its_reader_load_nothing_heavy():
    code = (
        "import sys, npe2; plugins = npe2.PluginManager.instance(); plugins.discover(); "
        "readers = plugins.iter_compatible_readers(['a.tif']); "
        "(ours,) = (one for one in readers if one.plugin_name == 'napari-voromink'); "
        "before = set(sys.modules); assert ours.exec(kwargs={'path': ['a.tif'], 'stack': False}); "
        "print(*(n for n in sys.modules if n not in before or 'voromink' in n))"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    package = "napari_voromink"
    light = {"lazy_loader", package, f"{package}.plugin", f"{package}.plugin.entry"}
    assert set(run.stdout.split()) <= light


@pytest.fixture
def notices(monkeypatch):
    shown = []
    monkeypatch.setattr(reader, "show_warning", shown.append)
    return shown


@pytest.mark.parametrize("limit", [0, 2**28])
@pytest.mark.parametrize("name", ["a.npy", "a.zarr"])
def test_labels_can_be_painted_and_the_file_stays(viewer, tmp_path, monkeypatch, name, limit):
    monkeypatch.setattr(from_dataset, "LOAD_BELOW_BYTES", limit)
    (np.save if name == "a.npy" else zarr.save_array)(tmp_path / name, GRAINS[..., None])
    (layer,) = viewer.open(tmp_path / name, plugin="napari-voromink")
    expected = Labels(GRAINS.copy())
    for painted in (layer, expected):
        painted.paint((3, 5, 30), 77)
        painted.fill((13, 13, 13), 78)
        painted.data_setitem((np.array([0, 9]), np.array([1, 2]), np.array([5, 3])), 79)
        painted.paint((3, 8, 33), 80)
        painted.undo()
    assert {77, 78, 79} < set(np.unique(expected.data))
    assert (np.asarray(layer.data) == expected.data).all()
    assert (read(tmp_path / name).data[..., 0] == GRAINS).all()


def test_axes_follow_the_labels_and_do_not_outlive_an_axis(viewer, tmp_path):
    masks = np.stack([GRAINS == 5, GRAINS == 9], axis=1).astype(np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", masks, imagej=True, metadata={"axes": "ZCYX"})
    (layer,) = viewer.open(tmp_path / "a.tif", plugin="napari-voromink")
    assert layer_job(layer, {}).geometry.frame_axes == {"channel": 0}
    _project(viewer.layers)
    for part in stack_to_images(layer, 0)[0], viewer.layers[-1]:
        assert layer_job(part, {}).geometry.spatial == (0, 1, 2)
    part.axis_labels = ("time", "row", "col")
    assert layer_job(part, {}).geometry.frame_axes == {"frame": 0}


def test_an_unknown_slice_distance_must_be_given(viewer, tmp_path, notices):
    metadata = {"axes": "ZYX", "unit": "mm"}
    tifffile.imwrite(tmp_path / "a.tif", GRAINS, imagej=True, resolution=(4, 4), metadata=metadata)
    (layer,) = viewer.open(tmp_path / "a.tif", plugin="napari-voromink")
    assert "no voxel size along Z" in notices[0]
    with pytest.raises(ValueError, match="no voxel size along z"):
        layer_job(layer, {})
    assert layer_job(layer, {"per_slice": True}).geometry.spacing.tolist() == [0.25] * 2
    layer.scale, layer.units = (1, 0.25, 0.25), "mm"
    assert layer_job(layer, {}).geometry.spacing.tolist() == [1, 0.25, 0.25]


def test_several_images_open_as_layers_and_names_are_no_markup(tmp_path, notices):
    np.savez(tmp_path / "a.npz", **{"<b>one": GRAINS, "two": np.stack([GRAINS] * 2)})
    layers = reader.read_layers(tmp_path / "a.npz")
    assert [settings["name"] for _, settings, _ in layers] == ["a ‹b›one", "a two"]
    assert "taken as TZYX" in notices[0]
    scan = "# Channel: {}\n# Width: 1 um\n# Height: 1 um\n# Value units: m\n" + "1 2 3 5\n" * 4
    (tmp_path / "b.txt").write_text(scan.format("trace") + scan.format("retrace"))
    layers = reader.read_layers(tmp_path / "b.txt")
    assert [settings["name"] for _, settings, _ in layers] == ["b retrace", "b trace"]
    (tmp_path / "a.csv").write_text("1,2,3\n" * 4 + "<img src=a>,2,3\n")
    with pytest.raises(ValueError, match="‹img src=a›"):
        reader.read_layers(tmp_path / "a.csv")


def test_the_window_tells_that_id_0_looks_like_a_grain(user, qtbot, monkeypatch):
    shown = []
    monkeypatch.setattr(notification_manager, "dispatch", lambda note: shown.append(note.message))
    user.viewer.add_labels(np.kron(np.arange(6).reshape(2, 3), np.ones((11, 11), int)))
    assert len(user.measure()) == 5
    qtbot.waitUntil(lambda: any("Id 0 looks like a grain of 121" in text for text in shown))


def test_a_foreground_picks_one_class_of_labels(user):
    user.viewer.add_labels(GRAINS)
    user.options.foreground.value = "9"
    for _ in range(2):
        assert user.measure().n_voxels.tolist() == [np.count_nonzero(GRAINS == 9)]
    assert user.main.layer.value.name.endswith("pieces")


def test_a_dicom_folder_opens_with_its_voxel_size(viewer, tmp_path):
    dicom_series.save(dicom_series.series(), tmp_path)
    (layer,) = viewer.open(tmp_path, plugin="napari-voromink")
    assert (type(layer), tuple(layer.scale)) == (Image, dicom_series.SPACING)
    assert (str(layer.units[0]), layer.translate.tolist()) == ("millimeter", [30, 20, 10])
    assert (layer.data == dicom_series.VALUES).all()


def test_slices_with_a_gap_are_not_passed_on(tmp_path):
    for number in 1, 2, 3, 5:
        tifffile.imwrite(tmp_path / f"{number}.tif", NOISE[number])
    with pytest.raises(ValueError, match="absent"):
        reader.read_anything(str(tmp_path))


def test_a_file_whose_library_is_absent_is_passed_on(tmp_path, monkeypatch, notices):
    monkeypatch.setitem(sys.modules, "trimesh", None)
    (path := tmp_path / "a.stl").write_text("solid a\nendsolid a\n")
    with pytest.raises(ImportError, match="trimesh"):
        reader.read_anything(str(path))
    layers = [(np.eye(3), {}, "points")]
    with npe2.DynamicPlugin("mesh-plugin") as plugin:

        @plugin.contribute.reader(filename_patterns=["*.stl"])
        def get_reader(path):
            return lambda _: layers

        assert reader.read_anything(str(path)) == layers
    assert "opened by mesh-plugin" in notices[0]
