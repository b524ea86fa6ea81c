"""A box of 1 by 2 by 3 in each format of meshes."""

from itertools import product

import numpy as np
import pytest
import trimesh
from helpers import TILT

from napari_voromink.io import ReadOptions, read
from napari_voromink.io.formats.polygons import triangulated
from napari_voromink.jobs.from_dataset import make_job

BOX = trimesh.creation.box((1, 2, 3))
FORMS = {
    "a.stl": {},
    "text.STL": {"file_type": "stl_ascii"},
    "a.ply": {},
    "text.ply": {"encoding": "ascii"},
    "a.off": {},
    "a.obj": {},
}
# A prism of height 2 over a pentagon of area 5, its faces turned outwards.
CORNERS = [(x, y, z) for z in (0, 2) for x, y in [(0, 0), (2, 0), (2, 2), (1, 3), (0, 2)]]
POLYGONS = [[4, 3, 2, 1, 0], [5, 6, 7, 8, 9]]
POLYGONS += [[i, (i + 1) % 5, (i + 1) % 5 + 5, i + 5] for i in range(5)]
PLY = (
    "ply\nformat ascii 1.0\nelement vertex {}\nproperty float x\nproperty float y\n"
    "property float z\nelement face {}\nproperty list uchar int vertex_indices\nend_header\n"
)


def lines(rows, start=""):
    return "".join(f"{start}{' '.join(map(str, row))}\n" for row in rows)


LISTED = lines(CORNERS) + lines([len(face), *face] for face in POLYGONS)


def volume(vertices, faces):
    return np.linalg.det(vertices[faces]).sum() / 6


@pytest.mark.parametrize("name", FORMS)
def test_a_mesh_keeps_its_size_and_its_outside(tmp_path, name):
    BOX.export(path := tmp_path / name, **FORMS[name])
    job = make_job(read(path), "auto", {"spacing": [2], "unit": "mm"})
    assert (job.kind.name, job.options["unit"]) == ("mesh", "mm")
    assert np.ptp(job.data, axis=0).tolist() == [6, 4, 2]
    assert volume(job.data, job.options["faces"]) == pytest.approx(48)
    assert read(path, ReadOptions("cells")).data.shape == (8, 3)
    # OBJ declares no counts.
    if name != "a.obj":
        path.write_bytes(path.read_bytes()[:-30])
        with pytest.raises(ValueError, match="truncated"):
            read(path)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.off", "OFF\n# a prism\n10 7 0\n" + LISTED),
        ("a.ply", PLY.format(10, 7) + LISTED),
        (
            "a.obj",
            "mtllib absent.mtl\n"
            + lines(CORNERS, "v ")
            + "".join(
                f"usemtl m{i % 2}\n" + lines([np.add(face, 1)], "f ")
                for i, face in enumerate(POLYGONS)
            ),
        ),
    ],
    ids=["OFF", "PLY", "OBJ in two materials"],
)
def test_polygons_become_triangles(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    dataset = read(tmp_path / name)
    assert (len(dataset.faces), volume(dataset.data, dataset.faces)) == (16, pytest.approx(10))


def written(form, corners, polygons):
    """The name and the content of a file with these polygons."""
    listed = lines(corners) + lines([len(face), *face] for face in polygons)
    counts = len(corners), len(polygons)
    obj = lines(corners, "v ") + lines((np.add(face, 1) for face in polygons), "f ")
    binary = PLY.format(*counts).replace("ascii", "binary_little_endian").encode()
    binary += np.array(corners, "<f4").tobytes()
    binary += b"".join(bytes([len(face)]) + np.array(face, "<i4").tobytes() for face in polygons)
    name, content = {
        "OBJ": ("a.obj", obj),
        "OBJ with tabs": ("a.obj", "\ufeff" + obj.replace(" ", "\t").replace("\n", " # c\r\n  ")),
        "OBJ with broken lines": ("a.obj", obj.replace("f ", "f \\\n")),
        "OFF": ("a.off", "COFF{} {} 0\n".format(*counts) + listed.replace("\n", " 1 0 0 1\n")),
        "OFF without its keyword": ("a.off", "# OFF\n{} {} 0\n".format(*counts) + listed),
        "PLY": ("a.ply", PLY.format(*counts) + listed),
        "binary PLY": ("a.ply", binary),
    }[form]
    return name, content if isinstance(content, bytes) else content.encode()


def measured(folder, name, content):
    (folder / name).write_bytes(content)
    return make_job(read(folder / name), "auto", {}).measure()


@pytest.mark.parametrize(
    "form",
    ["OBJ", "OBJ with tabs", "OBJ with broken lines", "OFF", "OFF without its keyword", "PLY"],
)
def test_a_prism_with_concave_faces(tmp_path, form):
    outline = [(3, 0), (3, 2), (2, 2), (2, 1), (1, 1), (1, 2), (0, 2), (0, 0)]
    corners = [(x, y, z) for z in (0, 1) for x, y in outline]
    sides = [[i, (i + 1) % 8, (i + 1) % 8 + 8, i + 8] for i in range(8)]
    polygons = [list(range(7, -1, -1)), list(range(8, 16)), *sides]
    row = measured(tmp_path, *written(form, corners, polygons)).iloc[0]
    # The mean curvature of a prism gives a mean width of perimeter / 4 + height / 2.
    expected = {"volume": 5, "surface_area": 22, "beta_surface": 6 / 10, "mean_width": 3.5}
    assert row[list(expected)].to_dict() == pytest.approx(expected)


@pytest.mark.parametrize("form", ["PLY", "binary PLY"])
def test_a_single_concave_face(tmp_path, form):
    dart = [(0, 0, 0), (2, 1, 0), (4, 0, 0), (2, 3, 0)]
    table = measured(tmp_path, *written(form, dart, [[0, 1, 2, 3]]))
    assert table.surface_area[0] == pytest.approx(4)


KEYHOLE = [(0, 0), (4, 0), (4, 4), (0, 4), (0, 0), (1, 1), (1, 3), (3, 3), (3, 1), (1, 1)]
COMB = [(0, 0), (2, 0), (5, 0), (5, 3), (4, 3), (4, 1), (3, 1), (3, 3), (2, 3), (2, 1), (0, 1)]


@pytest.mark.parametrize(("outline", "area"), [(KEYHOLE, 12), (COMB, 9)], ids=["keyhole", "comb"])
def test_triangles_cover_a_polygon_from_any_corner_and_in_any_plane(outline, area):
    for axes in np.eye(3), TILT:
        vertices = np.insert(outline, 0, 0, axis=1) @ axes + 7
        for start, step in product(range(len(outline)), (1, -1)):
            faces = triangulated(vertices, [np.roll(range(len(outline)), start)[::step]])
            assert trimesh.Trimesh(vertices, faces, process=False).area == pytest.approx(area)


def test_relative_indices_count_back_from_their_own_line(tmp_path):
    faces = lines(([f"{i - 10}/-1/-1" for i in face] for face in POLYGONS), "f ")
    text = "".join(
        f"o part\n{lines(np.multiply(CORNERS, size) + 9 * size, 'v ')}vt 0 0\nvn 0 0 1\n{faces}"
        for size in (1, 2)
    )
    assert measured(tmp_path, "a.obj", text.encode()).volume.tolist() == pytest.approx([10, 80])


@pytest.mark.parametrize("name", FORMS)
def test_a_hollow_box_is_one_body(tmp_path, name):
    cavity = trimesh.creation.box((0.5, 1, 1))
    cavity.invert()
    trimesh.util.concatenate([BOX, cavity]).export(tmp_path / name, **FORMS[name])
    table = make_job(read(tmp_path / name), "auto", {}).measure()
    assert table.volume.tolist() == pytest.approx([5.5])


def test_vertices_alone_are_points(tmp_path):
    (tmp_path / "a.ply").write_text(PLY.format(10, 0) + lines(CORNERS))
    dataset = read(tmp_path / "a.ply")
    assert (dataset.kind, dataset.data.tolist()) == ("points", np.fliplr(CORNERS).tolist())


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.off", f"OFF\n{10**12} 7 0\n" + LISTED, "17 of its"),
        ("a.ply", PLY.format(10, 10**12) + LISTED, "17 of its"),
        ("a.ply", PLY.format(10**12, 7).replace("ascii", "binary_little_endian"), "truncated"),
        ("a.ply", PLY.format(10, 1) + lines(CORNERS) + "3 0 1 99\n", "vertex that is absent"),
        ("a.obj", "v 0 0 0\nv 0 1 0\nf -1 -2 -3\n", "vertex that is absent"),
        ("a.off", "4OFF\n1 0 0\n0 0 0 1\n", "three dimensions"),
        ("a.off", "no mesh\n", "no OFF"),
        ("a.obj", "no mesh\n", "no vertices"),
        ("a.stl", "no mesh\n", "no STL"),
    ],
    ids=range(9),
)
def test_a_broken_mesh_is_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(ValueError, match=message):
        read(tmp_path / name)


def test_an_image_is_no_mesh(tmp_path):
    np.save(tmp_path / "a.npy", np.eye(5, dtype=int))
    with pytest.raises(ValueError, match="no mesh"):
        make_job(read(tmp_path / "a.npy"), "mesh", {})


def test_a_scanned_mesh(data):
    dataset = read(data / "gastruloid.ply")
    assert (dataset.data.shape, dataset.faces.shape) == ((3324, 3), (6643, 3))
