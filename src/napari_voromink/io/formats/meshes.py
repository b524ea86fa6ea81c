"""Read surface meshes as STL, PLY, OBJ or OFF. None of them has a unit.

Each format gives vertices and polygons, which `polygons` cuts into triangles. STL and PLY are read
by trimesh. It takes what there is of a truncated text file, so the content is checked first. OBJ
and OFF are read here, since trimesh misreads relative indices, and does not hand out polygons.
"""

import re
from collections.abc import Callable, Sequence
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from ...core.types import Floats, Ints
from ..dataset import DamagedFileError, Dataset, InputError, ReadOptions, optional
from ..text.decoding import decode
from .polygons import triangulated

# The vertices as x, y, z, and the indices of each face's corners.
_Polygons = tuple[Floats, Sequence[Sequence[int]] | Ints]

SUFFIXES = (".stl", ".ply", ".obj", ".off")
# In bytes: a binary STL has a title, then the number of its faces, and then each face.
_STL_TITLE_BYTES = 80
_STL_HEADER_BYTES = _STL_TITLE_BYTES + 4
_STL_FACE_BYTES = 50
# The keyword of an OFF. Its letters add texture, colours, normals, a weight or a dimension.
_OFF_KEYWORD = re.compile(r"\s*(?:ST)?C?N?(4?n?)OFF\s*(BINARY)?")
# The names that a PLY gives to the list of a face's corners.
_PLY_CORNERS = ("vertex_indices", "vertex_index")
# trimesh has no class of error for a binary PLY of the wrong size, but says this.
_WRONG_SIZE_WORDS = "unexpected length"


def _text_without_comments(content: bytes) -> str:
    """Decode an OBJ or an OFF, drop its comments, and join the lines that end in a backslash."""
    text = re.sub(r"#[^\r\n]*", "", decode(content, None))
    return re.sub(r"\\[ \t]*(?:\r\n?|\n)", " ", text)


def _coordinates(rows: list[list[str]]) -> Floats:
    """Convert the first three fields of each row to a vertex."""
    if any(len(row) < 3 for row in rows):
        raise DamagedFileError("The file is truncated or damaged: a vertex lacks a coordinate.")
    return np.array([row[:3] for row in rows], dtype=float).reshape(-1, 3)


def _read_off(content: bytes) -> _Polygons:
    """Read an OFF: a keyword that may be absent, the counts, the vertices and the faces."""
    text = _text_without_comments(content)
    if keyword := _OFF_KEYWORD.match(text):
        if any(keyword.groups()):
            raise InputError("Only an OFF in text and in three dimensions can be read.")
        text = text[keyword.end() :]
    counts, *rows = [line.split() for line in text.splitlines() if line.strip()] or [[]]
    if len(counts) < 2 or not all(map(str.isdigit, counts)):
        raise InputError(
            "This is no OFF: it does not begin with its numbers of vertices and faces."
        )
    vertex_count, face_count = map(int, counts[:2])
    _check_row_count(len(rows), vertex_count + face_count)
    # A face begins with the number of its corners, and may end with a colour.
    face_rows = rows[vertex_count:][:face_count]
    if any(len(row) <= int(row[0]) for row in face_rows):
        raise DamagedFileError("The file is truncated: a face lacks some of its corners.")
    polygons = [list(map(int, row[1 : int(row[0]) + 1])) for row in face_rows]
    return _coordinates(rows[:vertex_count]), polygons


def _read_obj(content: bytes) -> _Polygons:
    """Read the vertices and the faces of an OBJ.

    A face counts its corners from 1, or backwards from the last vertex above it. Each material
    gets vertices of its own, so that closed bodies of two materials stay apart where they touch.
    """
    vertex_rows: list[list[str]] = []
    polygons_by_material: dict[str, list[list[int]]] = {}
    polygons = polygons_by_material.setdefault("", [])
    for line in _text_without_comments(content).splitlines():
        keyword, *fields = line.split() or [""]
        if keyword == "v":
            vertex_rows.append(fields)
        elif keyword == "usemtl":
            polygons = polygons_by_material.setdefault(" ".join(fields), [])
        elif keyword == "f":
            if len(fields) < 3:
                raise DamagedFileError("The file is truncated or damaged: a face lacks corners.")
            numbers = (int(field.partition("/")[0]) for field in fields)
            polygons.append([len(vertex_rows) + n if n < 0 else n - 1 for n in numbers])
        elif keyword == "surf":
            raise InputError("The OBJ has curved surfaces. Export them as a mesh of polygons.")
    vertices = _coordinates(vertex_rows)
    materials = list(filter(None, polygons_by_material.values()))
    if len(materials) < 2:
        return vertices, materials[0] if materials else []
    parts = []
    for polygons in materials:
        used, triangles = np.unique(triangulated(vertices, polygons), return_inverse=True)
        parts.append((vertices[used], triangles.reshape(-1, 3)))
    return _joined(parts)


def _joined(parts: list[tuple[Floats, Ints]]) -> _Polygons:
    """Stack the vertices and the triangles of some parts into one mesh."""
    all_vertices = [np.empty((0, 3))]
    all_triangles = [np.empty((0, 3), np.int64)]
    first_vertex = 0
    for vertices, triangles in parts:
        all_vertices.append(vertices)
        all_triangles.append(triangles + first_vertex)
        first_vertex += len(vertices)
    return np.vstack(all_vertices), np.vstack(all_triangles)


def _checked_stl(content: bytes) -> bytes:
    """Refuse a truncated STL, and cut off the bytes that some programs add after the last face."""
    # The size tells a binary file, since some of those begin with "solid" as text does.
    face_count = int.from_bytes(content[_STL_TITLE_BYTES:_STL_HEADER_BYTES], "little")
    binary_size = _STL_HEADER_BYTES + _STL_FACE_BYTES * face_count
    if face_count and len(content) >= binary_size:
        return content[:binary_size]
    text = content.lower()
    if text.rfind(b"endsolid") <= text.rfind(b"vertex"):
        raise DamagedFileError("The file is truncated, or no STL: it ends before its last face.")
    return content


def _read_stl(content: bytes) -> _Polygons:
    """Read all solids of an STL."""
    trimesh = optional("trimesh", "formats", "A mesh")
    scene = trimesh.load(BytesIO(_checked_stl(content)), "stl", force="scene", process=False)
    return _joined([(part.vertices, part.faces) for part in scene.geometry.values()])


def _check_row_count(present: int, declared: int) -> None:
    """Refuse a text that has fewer rows than its header declares."""
    if present < declared:
        raise DamagedFileError(
            f"The file is truncated: it has {present} of its {declared} vertices and faces."
        )


def _ply_polygons(face_data: Any) -> Sequence[Sequence[int]] | Ints:
    """Find the corners of the faces in trimesh's record of a PLY, before it has cut them."""
    is_text = isinstance(face_data, dict)
    names = list(face_data if is_text else face_data.dtype.names)
    name = next((name for name in names if name in _PLY_CORNERS), names[0])
    # A binary list is a pair of its length and its entries.
    corners = face_data[name] if is_text else face_data[name]["f1"]
    return list(corners) if corners.dtype == object else np.atleast_2d(corners)


def _read_ply(content: bytes) -> _Polygons:
    """Read a PLY, in text or binary."""
    trimesh = optional("trimesh", "formats", "A mesh")
    header, _, body = content.partition(b"end_header")
    if re.search(rb"^format\s+ascii", header, re.MULTILINE):
        counts = re.findall(rb"^element\s+\S+\s+(\d+)", header, re.MULTILINE)
        _check_row_count(len(body.strip().splitlines()), sum(map(int, counts)))
    try:
        mesh = trimesh.exchange.ply.load_ply(
            BytesIO(content), fix_texture=False, skip_materials=True
        )
    except ValueError as error:
        if _WRONG_SIZE_WORDS not in str(error):
            raise
        raise InputError(
            "The size does not fit the header, so the file is truncated, or its faces differ in "
            "their number of corners. If they do, save the mesh as triangles, or as text."
        ) from error
    vertices = np.array(mesh.get("vertices", ()), dtype=float).reshape(-1, 3)
    if mesh.get("faces") is None:
        return vertices, []
    return vertices, _ply_polygons(mesh["metadata"]["_ply_raw"]["face"]["data"])


_READERS: dict[str, Callable[[bytes], _Polygons]] = {
    ".stl": _read_stl,
    ".ply": _read_ply,
    ".obj": _read_obj,
    ".off": _read_off,
}


def read_mesh(path: Path, options: ReadOptions) -> Dataset:
    """Read all parts of a file as one mesh of triangles, with the vertices as z, y, x.

    Vertices without faces are a point cloud.
    """
    vertices, polygons = _READERS[path.suffix.lower()](path.read_bytes())
    if not len(vertices):
        raise InputError("The file holds no vertices.")
    # Reversing the axes mirrors the mesh, so its faces are reversed too.
    faces = triangulated(vertices, polygons)[:, ::-1].copy()
    vertices = vertices[:, ::-1].copy()
    if not len(faces):
        return Dataset(vertices, "points")
    if options.wants_points:
        # STL repeats a vertex for each face.
        return Dataset(np.unique(vertices, axis=0), "points")
    return Dataset(vertices, "mesh", faces=faces)
