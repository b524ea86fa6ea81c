"""Read surface meshes as STL, PLY, OBJ or OFF, through trimesh. None of them has a unit.

trimesh takes what there is of a truncated text file, whatever its header declares. So the
content is checked before it is handed over.
"""

import re
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from ...core.types import Ints
from ..dataset import DamagedFileError, Dataset, InputError, ReadOptions, optional

SUFFIXES = (".stl", ".ply", ".obj", ".off")
# In bytes: a binary STL has a title, then the number of its faces, and then each face.
_STL_TITLE_BYTES = 80
_STL_HEADER_BYTES = _STL_TITLE_BYTES + 4
_STL_FACE_BYTES = 50
# The header of a PLY in text, to be completed by the numbers of vertices and of faces.
_PLY_HEADER = (
    b"ply\nformat ascii 1.0\nelement vertex %s\nproperty double x\nproperty double y\n"
    b"property double z\nelement face %s\nproperty list int int vertex_indices\nend_header\n"
)
# trimesh has no class of error for a binary PLY of the wrong size, but says this.
_WRONG_SIZE_WORDS = "unexpected length"


def _off_as_ply(content: bytes) -> bytes:
    """Rewrite an OFF as a PLY without colours, since trimesh fails on an OFF with polygons."""
    without_comments = re.sub(rb"#.*", b"", content)
    body = without_comments.partition(b"OFF")[2]
    counts, *rows = [line.split() for line in body.splitlines() if line.strip()]
    vertex_count, face_count, *_ = counts
    vertex_rows = rows[: int(vertex_count)]
    face_rows = rows[int(vertex_count) :][: int(face_count)]
    # A face begins with the number of its corners.
    if any(len(row) <= int(row[0]) for row in face_rows):
        raise DamagedFileError("The file is truncated: a face lacks some of its corners.")
    kept = [row[:3] for row in vertex_rows] + [row[: int(row[0]) + 1] for row in face_rows]
    return _PLY_HEADER % (vertex_count, face_count) + b"\n".join(map(b" ".join, kept))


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


def _check_ply(content: bytes) -> None:
    """Refuse a PLY in text that has fewer lines than its header declares."""
    header, _, body = content.partition(b"end_header")
    if not re.search(rb"^format\s+ascii", header, re.MULTILINE):
        return
    declared = sum(map(int, re.findall(rb"^element\s+\S+\s+(\d+)", header, re.MULTILINE)))
    present = len(body.strip().splitlines())
    if present < declared:
        raise DamagedFileError(
            f"The file is truncated: it has {present} of its {declared} vertices and faces."
        )


def _load_parts(path: Path) -> list[Any]:
    """Load the parts of a file that have vertices, as trimesh's objects."""
    trimesh = optional("trimesh", "formats", "A mesh")
    file_type = path.suffix.lower()[1:]
    content = path.read_bytes()
    if file_type == "off":
        content = _off_as_ply(content)
        file_type = "ply"
    if file_type == "ply":
        _check_ply(content)
    elif file_type == "stl":
        content = _checked_stl(content)
    try:
        scene = trimesh.load(
            BytesIO(content),
            file_type,
            force="scene",
            process=False,
            skip_materials=True,
            fix_texture=False,
        )
    except ValueError as error:
        if _WRONG_SIZE_WORDS not in str(error):
            raise
        raise InputError(
            "The size does not fit the header, so the file is truncated, or its faces differ in "
            "their number of corners. If they do, save the mesh as triangles, or as text."
        ) from error
    return [part for part in scene.geometry.values() if len(part.vertices)]


def _joined_faces(parts: list[Any]) -> Ints:
    """Collect the triangles of all parts, shape (F, 3), as indices into their stacked vertices."""
    no_faces = np.empty((0, 3), np.int64)
    triangles = [no_faces]
    first_vertex = 0
    for part in parts:
        faces = np.reshape(getattr(part, "faces", no_faces), (-1, 3))
        if ((faces < 0) | (faces >= len(part.vertices))).any():
            raise DamagedFileError("The file is damaged: a face names a vertex that is absent.")
        triangles.append(faces + first_vertex)
        first_vertex += len(part.vertices)
    return np.vstack(triangles)


def read_mesh(path: Path, options: ReadOptions) -> Dataset:
    """Read all parts of a file as one mesh of triangles, with the vertices as z, y, x.

    Vertices without faces are a point cloud.
    """
    parts = _load_parts(path)
    if not parts:
        raise InputError("The file holds no vertices.")
    vertices = np.vstack([part.vertices for part in parts])[:, ::-1].astype(float)
    # Reversing the axes mirrors the mesh, so its faces are reversed too.
    faces = _joined_faces(parts)[:, ::-1].copy()
    if not len(faces):
        return Dataset(vertices, "points")
    if options.wants_points:
        # STL repeats a vertex for each face.
        return Dataset(np.unique(vertices, axis=0), "points")
    return Dataset(vertices, "mesh", faces=faces)
