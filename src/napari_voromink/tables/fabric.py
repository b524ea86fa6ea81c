"""The contacts of a sample as a whole: their fabric tensor, and the mean coordination.

The fabric tensor F = <n⊗n> is the mean over the contacts' unit normals n. The coordination is the
mean number of contacts of a label.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.errors import warn
from ..core.types import Floats
from ..interface.kinds import kind_in
from ..interface.messages import documented
from ..tensors.anisotropy import beta, matrix_eigensystem
from .grouping import frames_without_contacts
from .summary import passes_filters

# The note for contacts whose labels on the border cannot be left out.
BORDER_UNKNOWN = "coordination includes the labels on the border: measure the contacts again"


class Fabric(NamedTuple):
    """The fabric of a frame's contacts.

    Attributes
    ----------
    tensor
        The mean of n⊗n over the normals, as a (d, d) array.
    beta
        Its smallest over its largest eigenvalue.
    axes
        Its axes as the rows of a (d, d) array, from the smallest eigenvalue up.
    contacts
        The number of contacts that were not left out.
    coordination
        The mean number of contacts of a label.
    """

    tensor: Floats
    beta: float
    axes: Floats
    contacts: int
    coordination: float


@documented
def contact_fabric(
    contacts: pd.DataFrame,
    *,
    by_area: bool = False,
    exclude_border: bool = False,
    edge_weights: bool = False,
) -> Fabric:
    """Compute the fabric tensor F = <n⊗n>, the mean over the contacts' normals. Its trace is 1.

    Parameters
    ----------
    contacts : DataFrame
        Rows of one frame from `measure_contacts`.
    by_area : bool
        Weight each contact by its area. By default, all count alike.
    exclude_border : bool
        Leave the contacts on the border out of the tensor, and take the coordination of the
        labels off the border, with all their contacts.
    edge_weights : bool
        Do as ``exclude_border`` does, and weight those labels by their edge weights.

    Returns
    -------
    Fabric
        Its ``tensor``, ``beta``, ``axes`` and ``coordination``.

    Examples
    --------
    All contacts of a stack of layers face one way.

    >>> layers = 1 + np.indices((40, 30))[0] // 10
    >>> vm.contact_fabric(vm.measure_contacts(layers)).tensor.round(3).tolist()
    [[1.0, 0.0], [0.0, 0.0]]
    """
    if not kind_in(contacts.attrs).pairs:
        raise ValueError("The fabric needs a table of contacts.")
    for key in ("file", "frame", "channel", "slice"):
        if key in contacts and contacts[key].nunique() > 1:
            raise ValueError(
                f"The table has more than one {key}. Take the rows of one, "
                "or use summarise, which gives a row for each."
            )
    frames = [contacts]
    if len(contacts) == 0:
        frames = frames_without_contacts(contacts) or frames
    off_border_only = exclude_border or edge_weights
    if off_border_only and not knows_border_labels(frames):
        warn(f"The {BORDER_UNKNOWN}.")
    kept = contacts[passes_filters(contacts, exclude_border=off_border_only)]
    mean_contacts = coordination(frames, 0, exclude_border, edge_weights)
    tensor, fabric_beta, axes = fabric_tensor(kept, by_area)
    return Fabric(tensor, fabric_beta, axes, len(kept), mean_contacts)


def fabric_tensor(contacts: pd.DataFrame, by_area: bool = False) -> tuple[Floats, float, Floats]:
    """Return the mean of n⊗n over the contacts that have a normal, its beta and its axes."""
    d = contacts.attrs["dimension"]
    normals = contacts[[f"normal_{axis}" for axis in range(d)]].to_numpy(dtype=float)
    sizes = contacts["area" if d == 3 else "length"].to_numpy(dtype=float)
    weights = sizes if by_area else np.ones(len(sizes))

    has_normal = np.isfinite(normals).all(axis=1)
    normals = normals[has_normal]
    weights = weights[has_normal]
    total_weight = weights.sum() or np.nan
    tensor = (normals.T * weights) @ normals / total_weight
    values, axes = matrix_eigensystem(tensor[None])
    return tensor, float(beta(values)[0]), axes[0]


def knows_border_labels(frames: Sequence[pd.DataFrame]) -> bool:
    """Tell whether tables of contacts say which labels the border cuts.

    Contacts that an earlier release stored do not.
    """
    return all("edge_weight_a" in frame for frame in frames)


def coordination(
    frames: Sequence[pd.DataFrame], min_faces: int, exclude_border: bool, edge_weights: bool
) -> float:
    """Return the mean number of contacts of a label, over the tables of some frames.

    Each contact has two ends, and an end counts as much as its label does. The result is the sum
    over the ends divided by the sum over the labels.
    """
    off_border_only = (exclude_border or edge_weights) and knows_border_labels(frames)
    if not off_border_only:
        total_column = "n_labels"
    elif edge_weights:
        total_column = "total_edge_weight"
    else:
        total_column = "n_inner_labels"

    end_total = 0.0
    label_total = 0.0
    for frame in frames:
        if off_border_only:
            end_weights = frame[["edge_weight_a", "edge_weight_b"]].to_numpy(dtype=float)
        else:
            end_weights = np.ones((len(frame), 2))
        # The edge weight of a label on the border is 0.
        ends = end_weights if edge_weights else end_weights > 0
        end_total += ends[passes_filters(frame, min_faces)].sum()
        if len(frame):
            label_total += frame[total_column].iloc[0]
        else:
            label_total += frame.attrs.get(total_column, 0)

    if label_total:
        return float(end_total / label_total)
    return np.nan if off_border_only else 0.0
