"""The controls of the filters."""

from dataclasses import replace

from magicgui.widgets import CheckBox, Container, SpinBox, Widget

from ..controls import caption
from ..model.shown import Shown


class FilterRow(Container[Widget]):
    """Displays and edits `Shown.filters`, whose span is dragged in the plot."""

    def __init__(self, shown: Shown) -> None:
        self._shown = shown
        self.min_voxels = SpinBox(
            min=0,
            max=2**31 - 1,
            step=100,
            tooltip="Show only labels with this many voxels. The paper uses 500.",
        )
        self.exclude_border = CheckBox(
            text="no border", tooltip="Leave out the labels that the image border cuts"
        )
        super().__init__(
            widgets=[caption("Min. voxels", self.min_voxels), self.min_voxels, self.exclude_border],
            layout="horizontal",
            labels=False,
        )
        self.margins = (0, 0, 0, 0)
        self.changed.connect(self._edit)
        shown.changed.connect(self._display)

    def _display(self) -> None:
        shown = self._shown
        with self.changed.blocked():
            # Setting even the same number would disturb the typing of it.
            if self.min_voxels.value != shown.filters.min_voxels:
                self.min_voxels.value = shown.filters.min_voxels
            self.exclude_border.value = shown.filters.exclude_border
        if shown.result is not None:
            self.min_voxels.enabled = self.exclude_border.enabled = shown.has_labels

    def _edit(self) -> None:
        self._shown.filters = replace(
            self._shown.filters,
            min_voxels=self.min_voxels.value,
            exclude_border=self.exclude_border.value,
        )
