"""The graph of a mask's regions and their contacts, with sums that add up when regions are joined.

A *region* is a basin, or several that were joined. A *contact* is all faces between two regions.
`grey_kernels` names the columns of the sums.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.types import Floats, Ints
from ...images.pieces import room_for_edges
from ..surface.deblurring import Field
from ..volumes import as_stack
from . import grey_kernels
from .grey_kernels import CONTACT_COLUMNS, MAXIMA_COLUMNS, NORMAL, REGION_COLUMNS
from .kernels import Ids

# The size of the hash table in which a block remembers its pairs of regions; a power of two.
_RECENT_PAIRS = 2**16
# At first, there is room for so many contacts for each region. More is taken if they need it.
_CONTACTS_PER_REGION = 12


class Contacts(NamedTuple):
    """The lower and the higher id of each contact, its sums and its maxima."""

    first: Ids
    second: Ids
    sums: Field
    maxima: Field

    def renamed(self, new_ids: Ids) -> "Contacts":
        """Give the regions new ids, and add up the contacts that then lie between the same two."""
        first = new_ids[self.first]
        second = new_ids[self.second]
        kept = np.flatnonzero(first != second)
        first = first[kept]
        second = second[kept]
        pairs = np.minimum(first, second).astype(np.int64) << 32 | np.maximum(first, second)
        pairs, groups = np.unique(pairs, return_inverse=True)
        sums = self.sums.take(kept, axis=0)
        sums[:, NORMAL:] *= np.where(first < second, 1, -1).astype(np.float32)[:, None]
        maxima = self.maxima.take(kept, axis=0)
        return Contacts(*_unpacked(pairs), *_gathered(groups, len(pairs), sums, maxima))


class Graph(NamedTuple):
    """By id, each region's sums and its maxima. The background has the id 0."""

    sums: Floats
    maxima: Field
    contacts: Contacts

    def joined(self, new_ids: Ids) -> "Graph":
        """Join the regions that get the same new id."""
        count = int(new_ids.max()) + 1
        sums, maxima = _gathered(new_ids.astype(np.int64), count, self.sums, self.maxima)
        return Graph(sums, maxima, self.contacts.renamed(new_ids))


def _unpacked(pairs: Ints) -> tuple[Ids, Ids]:
    return (pairs >> 32).astype(np.int32), (pairs & 2**32 - 1).astype(np.int32)


def _gathered(groups: Ints, count: int, sums: NDArray[Any], maxima: Field) -> tuple[Any, Field]:
    """Find the sums and the maxima of so many groups of rows. No maximum is below 0."""
    group_sums = np.zeros((count, sums.shape[1]), sums.dtype)
    group_maxima = np.zeros((count, MAXIMA_COLUMNS), np.float32)
    grey_kernels.gather_rows(groups, sums, maxima, group_sums, group_maxima)
    return group_sums, group_maxima


def face_areas(steps: Floats) -> Floats:
    """Give the area of a voxel's face across each axis."""
    return np.asarray(steps.prod() / steps)


def contacts_in(ids: Ids, fields: Field, areas: Floats, expected: int) -> Contacts:
    """Sum over the faces between regions, of these ``areas``. A pair may be listed repeatedly."""
    areas_3d = np.pad(areas, (3 - ids.ndim, 0)).astype(np.float32)
    stack = as_stack(ids)
    fields = fields.reshape(-1, *stack.shape)
    faces = np.empty(stack.shape[-1], np.int64)
    room = expected + len(faces)
    while True:
        pairs = np.empty(room, np.int64)
        sums = np.zeros((room, CONTACT_COLUMNS), np.float32)
        maxima = np.zeros((room, MAXIMA_COLUMNS), np.float32)
        recent = np.full(_RECENT_PAIRS, -1)
        count = grey_kernels.sum_contacts(
            stack, fields, areas_3d, recent, faces, pairs, sums, maxima
        )
        if count >= 0:
            return Contacts(*_unpacked(pairs[:count]), sums[:count].copy(), maxima[:count].copy())
        room *= 4


def graph_of(ids: Ids, count: int, fields: Field, corner: Ints, steps: Floats) -> Graph:
    """Make the graph of the regions 1 to ``count``, in a block that begins at ``corner``."""
    stack = as_stack(ids)
    sums = np.zeros((count + 1, REGION_COLUMNS))
    maxima = np.zeros((count + 1, MAXIMA_COLUMNS), np.float32)
    corner_3d = np.pad(corner, (3 - ids.ndim, 0))
    edges = room_for_edges(ids.shape[-1])
    grey_kernels.sum_regions(
        stack, fields.reshape(-1, *stack.shape), corner_3d, edges, sums, maxima
    )
    contacts = contacts_in(ids, fields, face_areas(steps), _CONTACTS_PER_REGION * count)
    return Graph(sums, maxima, contacts.renamed(np.arange(count + 1, dtype=np.int32)))
