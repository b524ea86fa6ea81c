"""A box of 1 by 2 by 3 in each format of meshes."""

import numpy as np
import pytest
import trimesh

from napari_voromink.io import ReadOptions, read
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
        ("a.obj", "no mesh\n", "no vertices"),
        ("a.stl", "no mesh\n", "no STL"),
    ],
    ids=range(6),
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
