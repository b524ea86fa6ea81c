"""The control that gives labels from another program their scan."""

from magicgui.widgets import ComboBox, Container, Widget
from napari.components import ViewerModel
from napari.layers import Layer
from psygnal import Signal

from ..interface.messages import with_controls
from ..interface.options import SCAN
from .controls.parts import CAPTION_PADDING, caption, of_layers, offer, row, text_width
from .layers.jobs import finest, has_voxels
from .layers.notes import notes_of
from .model.settings import content_of
from .model.shown import Shown
from .model.state import state_of
from .scans import give_scan
from .segmenting.making import is_greyscale


class ScanChoice:
    """A list of the greyscale layers that may be the scan of the layer on show.

    Attributes
    ----------
    row
        The list ``combo`` with its caption. It is in view only while there is a choice to make.
    """

    # The layer on show has a result, which lacks the scan that it has now.
    outdated = Signal()

    def __init__(self, viewer: ViewerModel, shown: Shown) -> None:
        self._layers = viewer.layers
        self._shown = shown
        self.combo = of_layers(ComboBox(label="Scan", tooltip=with_controls(SCAN.help)))
        # As wide as the other captions of the main controls.
        width = text_width("Foreground", self.combo) + CAPTION_PADDING
        self.row: Container[Widget] = row(caption("Scan", self.combo, width), self.combo)
        self.combo.native.activated.connect(self._on_chosen)
        shown.turned.connect(self._on_turned)

    def _on_turned(self) -> None:
        """Follow the viewer's layers as long as one is on show."""
        events = self._layers.events
        for event in (events.inserted, events.removed, events.renamed):
            event.disconnect(self._display)
            if self._shown.layer is not None:
                event.connect(self._display)
        self._display()

    def _candidates(self, layer: Layer | None) -> list[Layer]:
        """List the scans that a layer can be given. One that was segmented here has its own."""
        if layer is None or not has_voxels(layer):
            return []
        notes = notes_of(layer)
        scan = state_of(layer).scan
        if notes.segmentation and scan is not None and notes.segmentation["source"] == scan.name:
            return []
        scans = [
            other
            for other in self._layers
            if has_voxels(other) and finest(other).shape == finest(layer).shape
            if other is not layer and is_greyscale(other)
        ]
        if not scans:
            return []
        result = self._shown.result
        kinds = content_of(layer).kinds if result is None else (result.job.kind,)
        return scans if any(map(SCAN.applies_to, kinds)) else []

    def _display(self, _: object = None) -> None:
        layer = self._shown.layer
        scan = None if layer is None else state_of(layer).scan
        if layer is not None and scan in self._layers:
            # The scan of a reopened layer has only now come into a viewer.
            state_of(layer).remember_scan(scan, self._layers)
        candidates = self._candidates(layer)
        offer(self.combo, [("none", None), *((other.name, other) for other in candidates)])
        self.combo.value = scan if scan in candidates else None
        self.row.visible = bool(candidates)

    def _on_chosen(self, _: int) -> None:
        layer = self._shown.layer
        scan = self.combo.value
        if layer is None or scan is state_of(layer).scan:
            return
        if scan is None:
            state_of(layer).remember_scan(None, None)
        else:
            give_scan(layer, scan, self._layers)
        if self._shown.result is not None:
            self.outdated.emit()
