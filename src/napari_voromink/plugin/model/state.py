"""All that the plugin knows about a layer. It outlives the dock, and ends with the layer.

`state_of` gives the one `LayerState` of a layer. That listens to the layer's events and counts
its edits, so it can tell whether the layer's `Result` is stale. What has to pass to copies of a
layer is kept in its metadata instead, by `layers.notes`.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from threading import Event
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary, ref

import numpy as np
import pandas as pd
from napari.components import LayerList
from napari.layers import Layer
from psygnal import Signal

from ...core.types import Ints
from ...images.geometry import Geometry
from ...interface.kinds import CONTACTS
from ...interface.options import WITHIN
from ...jobs.job import Fit, Job
from ...measure.engine.profiles import Profiles
from ..layers.canvas import Drawing
from ..layers.jobs import TRANSFORMS
from .appearance import Appearance
from .decisions import Decisions
from .filters import Filters

# napari starts with this label selected, which is nobody's choice.
_FIRST_SELECTED_LABEL = 1


@dataclass(eq=False)
class Result:
    """A finished pass, and the table last fitted to it.

    Attributes
    ----------
    job
        What was measured.
    profiles
        None for a kind that has none, and for a result from a file.
    table, fit
        The latest table, and the fit that gave it.
    settings
        The values of the controls that started the pass.
    revision
        The `LayerState.revision` that the result describes.
    exact
        False if the layer was painted while it was being read.
    contacts
        The table of the labels' contacts, once the summary or the network has asked for it.
    fingerprint
        A checksum of the voxels that were measured, to notice changes in place.
    piece_of_vertex
        The label of each vertex of a mesh, once its colours have needed them.
    """

    job: Job
    profiles: Profiles | None
    table: pd.DataFrame
    fit: Fit
    settings: dict[str, Any]
    revision: int
    exact: bool = True
    contacts: pd.DataFrame | None = None
    fingerprint: int | None = None
    piece_of_vertex: Ints | None = None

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
        """All ids that the labels held when they were measured, the background too."""
        return [self.background, *self.table["label"].unique().tolist()]

    @property
    def lacks_contacts(self) -> bool:
        """Whether labels touch, and their contacts are not yet measured."""
        if self.contacts is not None or not self.job.kind.of_labels:
            return False
        return bool(np.any(self.table.get("n_neighbours", 0)))

    def measure_contacts(self, cancel: Event) -> pd.DataFrame:
        """Measure the contacts of the job's labels, as they are now."""
        return replace(self.job, kind=CONTACTS).measure(cancel=cancel)


@dataclass
class Look:
    """How the plugin has changed the look of a layer, and what it has to give back.

    Attributes
    ----------
    faded, coloured
        Whether the layer is see-through for what is drawn inside it, and coloured by a column.
    applied, replaced
        The properties, such as the opacity, that were set for those reasons, and their
        values before.
    users_colormap
        The colour map of a Labels layer, while it shows ours.
    users_elements
        The properties that coloured points, shapes or vertices, while they show our colours.
    """

    faded: bool = False
    coloured: bool = False
    applied: dict[str, Any] = field(default_factory=dict)
    replaced: dict[str, Any] = field(default_factory=dict)
    users_colormap: Any = None
    users_elements: dict[str, Any] = field(default_factory=dict)


class Overlay(NamedTuple):
    """What an overlay layer shows, and the `VisiblePart.key` that it was last drawn for."""

    source: "ref[Layer]"
    role: str
    drawing: Drawing
    visible_key: object


class GreyscaleVerdict(NamedTuple):
    """Whether an image is greyscale, and the ``id`` of the array that was looked at."""

    data_id: int
    is_greyscale: bool


class LayerState:
    """The state of one layer, which it follows without keeping it alive.

    Attributes
    ----------
    result
        The last measurement.
    draft
        Without a result, what the controls that describe one image were left at.
    filters, appearance
        What the result was last shown with.
    decisions
        What the user has decided in the review.
    has_selection
        Whether the user has chosen a label.
    revision
        Rises with each edit of the layer, or of the sample mask of its result.
    painted
        Whether the user has ever painted on it.
    look
        What the plugin has changed of its colours and opacity.
    overlay
        What it shows, if it is one of our overlays and is in the viewer.
    greyscale
        The last verdict on its values.
    """

    edited = Signal()
    adopted = Signal()

    def __init__(self, layer: Layer) -> None:
        self.result: Result | None = None
        self.draft: dict[str, Any] = {}
        self.filters: Filters | None = None
        self.appearance: Appearance | None = None
        self.decisions = Decisions()
        selected_label = getattr(layer, "selected_label", _FIRST_SELECTED_LABEL)
        self.has_selection = selected_label != _FIRST_SELECTED_LABEL
        self.revision = 0
        self.painted = False
        self.look = Look()
        self.overlay: Overlay | None = None
        self.greyscale: GreyscaleVerdict | None = None
        self._layer = ref(layer)
        self._scan: tuple[ref[Layer], ref[LayerList] | None] | None = None
        self._deleted_overlays: set[str] = set()
        self._was_recoloured = False
        self._known_redo_steps = self._count_redo_steps()
        self._listen_to(layer)

    @property
    def stale(self) -> bool:
        """Whether the layer changed since its result was made."""
        return self.result is not None and self.result.revision != self.revision

    @property
    def scan(self) -> Layer | None:
        """The layer that this one was segmented from, as long as that is in the viewer."""
        if self._scan is None:
            return None
        scan, layers = self._scan
        if layers is None or scan() in (layers() or ()):
            return scan()
        return None

    def remember_scan(self, scan: Layer | None, layers: LayerList | None) -> None:
        """Note the layer that this one was segmented from, without keeping it alive.

        A reader knows no ``layers``. The dock gives them once it shows this layer.
        """
        self._scan = None if scan is None else (ref(scan), None if layers is None else ref(layers))

    def note_deleted_overlay(self, role: str) -> None:
        """Note that the user has deleted an overlay of this layer."""
        self._deleted_overlays.add(role)

    def take_deleted_overlays(self) -> set[str]:
        """Return the roles of the overlays that the user has deleted since this was last asked."""
        roles = self._deleted_overlays
        self._deleted_overlays = set()
        return roles

    def adopt(self, result: Result) -> None:
        """Take a result that the dock did not make, and show it if the layer is on show."""
        self.result = result
        mask = result.settings.get(WITHIN.name)
        if isinstance(mask, Layer):
            # Only a layer with a state notices its edits.
            state_of(mask)
        self.adopted.emit()

    def mark_edited(self) -> None:
        """Make the result stale, and tell the window."""
        self.revision += 1
        self.edited.emit()

    def _listen_to(self, layer: Layer) -> None:
        for name in ("data", "paint", *TRANSFORMS):
            if name in layer.events.emitters:
                layer.events[name].connect(self._on_edit)
        layer.events.set_data.connect(self._on_redraw)
        if "selected_label" in layer.events.emitters:
            layer.events.selected_label.connect(self._on_selected_label, position="first")
            layer.events.colormap.connect(self._on_colormap)

    def _count_redo_steps(self) -> int:
        return len(getattr(self._layer(), "_redo_history", ()))

    def _was_measured_within(self, mask: Layer | None) -> bool:
        if self.result is None or mask is None:
            return False
        return self.result.settings.get(WITHIN.name) is mask

    def _on_edit(self, event: Any = None) -> None:
        self.painted |= getattr(event, "type", None) == "paint"
        self._known_redo_steps = self._count_redo_steps()
        self.mark_edited()
        for other in list(_STATES.values()):
            if other is not self and other._was_measured_within(self._layer()):
                other.mark_edited()

    def _on_colormap(self, _: object = None) -> None:
        self._was_recoloured = True

    def _on_selected_label(self, event: Any) -> None:
        # napari also tells of the selected label after each change of colours.
        if not self._was_recoloured or event.source.selected_label != _FIRST_SELECTED_LABEL:
            self.has_selection = True
        self._was_recoloured = False

    def _on_redraw(self, _: object = None) -> None:
        # Undo and redo have no event of their own.
        if self._count_redo_steps() != self._known_redo_steps:
            self._on_edit()


_STATES: WeakKeyDictionary[Layer, LayerState] = WeakKeyDictionary()


def known_layers() -> list[Layer]:
    """List the layers that have a state."""
    return list(_STATES)


def state_of(layer: Layer) -> LayerState:
    """Return the state of a layer, which is made on first use."""
    if layer not in _STATES:
        _STATES[layer] = LayerState(layer)
    return _STATES[layer]
