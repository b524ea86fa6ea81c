"""The contacts of a sample as a whole."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.errors import warn
from ..core.types import Floats
from ..interface.kinds import kind_in
from ..interface.messages import documented
from ..tensors.anisotropy import beta, matrix_eigensystem
from .grouping import bare_frames
from .summary import passes_filters

OF_ALL_LABELS = "coordination includes the labels on the border: measure the contacts again"


class Fabric(NamedTuple):
    """The fabric tensor, its beta, and its axes (rows) from the smallest eigenvalue up.

    ``coordination`` is the mean number of contacts of a label.
    """

    tensor: Floats
    beta: float
    axes: Floats
    contacts: int
    coordination: float


def knows_border_labels(frames: Sequence[pd.DataFrame]) -> bool:
    """Contacts that an earlier release stored do not tell which labels the border cuts."""
    return all("edge_weight_a" in frame for frame in frames)


def coordination(
    frames: Sequence[pd.DataFrame], min_faces: int, exclude_border: bool, edge_weights: bool
) -> float:
    """The labels' mean number of contacts. A contact counts for each of its labels that does."""
    inner = (exclude_border or edge_weights) and knows_border_labels(frames)
    total = "n_labels" if not inner else "total_edge_weight" if edge_weights else "n_inner_labels"
    ends = labels = 0.0
    for frame in frames:
        weights = np.ones((len(frame), 2))
        if inner:
            weights = frame[["edge_weight_a", "edge_weight_b"]].to_numpy(dtype=float)
        ends += (weights if edge_weights else weights > 0)[passes_filters(frame, min_faces)].sum()
        labels += frame[total].iloc[0] if len(frame) else frame.attrs.get(total, 0)
    return float(ends / labels) if labels else np.nan if inner else 0.0


def fabric_tensor(contacts: pd.DataFrame, by_area: bool = False) -> tuple[Floats, float, Floats]:
    """The mean of n⊗n, its beta and its axes."""
    d = contacts.attrs["dimension"]
    normals = contacts[[f"normal_{axis}" for axis in range(d)]].to_numpy(dtype=float)
    sizes = contacts["area" if d == 3 else "length"].to_numpy(dtype=float)
    known = np.isfinite(normals).all(axis=1)
    weights = (sizes if by_area else np.ones(len(sizes)))[known]
    tensor = normals[known].T * weights @ normals[known] / (weights.sum() or np.nan)
    values, axes = matrix_eigensystem(tensor[None])
    return tensor, float(beta(values)[0]), axes[0]


@documented
def contact_fabric(
    contacts: pd.DataFrame,
    *,
    by_area: bool = False,
    exclude_border: bool = False,
    edge_weights: bool = False,
) -> Fabric:
    """F = <n⊗n>, the mean over the contacts' normals. Its trace is 1.

    Parameters
    ----------
    contacts : DataFrame
        Rows of one frame from `measure_contacts`.
    by_area : bool
        Weigh each contact by its area, and not all alike.
    exclude_border : bool
        Leave the contacts on the border out of the tensor, and take the coordination of the
        labels off the border, with all their contacts.
    edge_weights : bool
        The same, and weight those labels by their edge weights.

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
    for name in ("file", "frame", "channel", "slice"):
        if name in contacts and contacts[name].nunique() > 1:
            raise ValueError(
                f"The table has more than one {name}. Take the rows of one, "
                "or use summarise, which gives a row for each."
            )
    inner = exclude_border or edge_weights
    frames = [contacts] if len(contacts) else bare_frames(contacts) or [contacts]
    if inner and not knows_border_labels(frames):
        warn(f"The {OF_ALL_LABELS}.")
    kept = contacts[passes_filters(contacts, 0, inner)]
    mean = coordination(frames, 0, exclude_border, edge_weights)
    return Fabric(*fabric_tensor(kept, by_area), len(kept), mean)
