"""The result of each layer. It outlives the dock, and ends with the layer."""

from dataclasses import dataclass, replace
from functools import cached_property
from threading import Event
from typing import Any
from weakref import WeakKeyDictionary, ref

import numpy as np
import pandas as pd
from napari.layers import Layer
from psygnal import Signal

from ...images.geometry import Geometry
from ...interface.kinds import CONTACTS
from ...interface.options import WITHIN
from ...jobs.job import Fit, Job
from ...measure.engine.profiles import Profiles
from ..layers.jobs import TRANSFORMS
from .appearance import Appearance
from .filters import Filters


@dataclass(eq=False)
class Result:
    """A finished pass, and the table last fitted to it.

    ``settings`` are the values of the controls that made it, and ``revision`` is
    the state of the layer that it describes. ``exact`` is False if the layer was
    painted while it was being read. Contacts, and a result from a file, have no
    ``profiles``.
    """

    job: Job
    profiles: Profiles | None
    table: pd.DataFrame
    fit: Fit
    settings: dict[str, Any]
    revision: int
    exact: bool = True
    # Those of the labels, once the summary or the network has asked for them.
    contacts: pd.DataFrame | None = None
    # Of the voxels that were measured, to notice changes in place.
    fingerprint: int | None = None

    @cached_property
    def geometry(self) -> Geometry | None:
        """Where the voxels lie. Height maps and points have none."""
        return self.job.geometry if self.job.kind.in_image else None

    @property
    def background(self) -> int:
        """The id that is no label."""
        return int(self.job.options.get("background") or 0)

    @property
    def ids(self) -> list[int]:
        """All that the labels held when they were measured, the background too."""
        return [self.background, *self.table["label"].unique().tolist()]

    @property
    def lacks_contacts(self) -> bool:
        """Whether labels touch, and their contacts are not yet measured."""
        touch = self.job.kind.of_labels and bool(np.any(self.table.get("n_neighbours", 0)))
        return self.contacts is None and touch

    def measure_contacts(self, cancel: Event) -> pd.DataFrame:
        """Those of the job's labels, as they are now."""
        return replace(self.job, kind=CONTACTS).measure(cancel=cancel)


class LayerState:
    """Follows one layer, without keeping it alive."""

    edited = Signal()
    adopted = Signal()

    def __init__(self, layer: Layer) -> None:
        self.result: Result | None = None
        # Without a result, what the controls that describe one image were left at.
        self.draft: dict[str, Any] = {}
        # What the result was last shown with.
        self.filters: Filters | None = None
        self.appearance: Appearance | None = None
        # napari starts with label 1 selected, which is nobody's choice.
        self.has_selection = getattr(layer, "selected_label", 1) != 1
        self._recoloured = False
        self.revision = 0
        self.painted = False
        self._layer = ref(layer)
        self._undone = self._redo_steps()
        for name in ("data", "paint", *TRANSFORMS):
            if name in layer.events.emitters:
                layer.events[name].connect(self._on_edit)
        layer.events.set_data.connect(self._on_redraw)
        if "selected_label" in layer.events.emitters:
            layer.events.selected_label.connect(self._on_selected_label, position="first")
            layer.events.colormap.connect(self._on_colormap)

    @property
    def stale(self) -> bool:
        """Whether the layer changed since its result was made."""
        return self.result is not None and self.result.revision != self.revision

    def adopt(self, result: Result) -> None:
        """Take a result that the dock did not make, and show it if the layer is on show."""
        self.result = result
        if isinstance(mask := result.settings.get(WITHIN.name), Layer):
            # From now on, it notices edits.
            state_of(mask)
        self.adopted.emit()

    def _redo_steps(self) -> int:
        return len(getattr(self._layer(), "_redo_history", ()))

    def _on_edit(self, event: Any = None) -> None:
        self.painted |= getattr(event, "type", None) == "paint"
        self.revision += 1
        self._undone = self._redo_steps()
        self.edited.emit()
        for other in list(_STATES.values()):
            mask = other.result and other.result.settings.get(WITHIN.name)
            if mask is not None and mask is self._layer() and other is not self:
                other.revision += 1
                other.edited.emit()

    def _on_colormap(self, _: object = None) -> None:
        self._recoloured = True

    def _on_selected_label(self, event: Any) -> None:
        # napari also tells of the selected label after each change of colours.
        self.has_selection |= not self._recoloured or event.source.selected_label != 1
        self._recoloured = False

    def _on_redraw(self, _: object = None) -> None:
        # Undo and redo have no event of their own.
        if self._redo_steps() != self._undone:
            self._on_edit()


_STATES: WeakKeyDictionary[Layer, LayerState] = WeakKeyDictionary()


def known_layers() -> list[Layer]:
    """All that have a state."""
    return list(_STATES)


def state_of(layer: Layer) -> LayerState:
    """The layer's state, made on first use."""
    if layer not in _STATES:
        _STATES[layer] = LayerState(layer)
    return _STATES[layer]
