"""The dialog "Open as…", for a file that does not say all that is needed to read it."""

from dataclasses import replace
from pathlib import Path

from magicgui.widgets import ComboBox, Container, Widget
from napari.utils.notifications import show_warning
from napari.viewer import Viewer
from qtpy.QtWidgets import QDialog, QDialogButtonBox, QFileDialog, QMenu, QVBoxLayout, QWidget

from ..images.frames import load
from ..interface.kinds import AUTO, POINTS, SURFACE
from ..interface.options import HEIGHT_UNIT, OPTIONS
from ..io import Dataset, ReadOptions
from ..io.reading import find_format, read_quietly
from ..io.units import length_unit
from ..jobs.from_dataset import doubts
from .controls.options import control_for
from .controls.status_line import StatusLine
from .layers.from_dataset import (
    frames_to_open,
    layer_data,
    turn_to_mesh,
    with_axes_of,
    without_assumed_distance,
)
from .layers.notes import note_file
from .model.settings import keyword_of
from .model.status import EXPECTED_ERRORS, Status
from .notices import READ_AS, opening_message, plain

# The choices of "Read as", as labels and values.
_KINDS = [(kind.label, kind.name) for kind in (AUTO, SURFACE, POINTS)]


def _as_height_map(image: Dataset, height_unit: str | None) -> Dataset:
    """Take the values of an image for heights. Axes with a single entry are dropped."""
    shape = tuple(image.data.shape)
    long_axes = [axis for axis, size in enumerate(shape) if size > 1]
    if len(long_axes) != 2:
        raise ValueError(f"A height map has two axes, but this image has the shape {shape}.")
    heights = load(image.data).squeeze()
    plane = with_axes_of(image, heights, long_axes) if image.axes else replace(image, data=heights)
    height_unit = length_unit(height_unit) or image.height_unit
    return replace(plane, kind="heights", axes=None, height_unit=height_unit)


def _read_as(path: Path, options: ReadOptions) -> Dataset:
    """Read a file as the kind that the user chose, even if its format is one for images."""
    (dataset,) = frames_to_open(without_assumed_distance(read_quietly(path, options)), 1)
    if dataset.is_image and options.wants_heights:
        return _as_height_map(dataset, options.height_unit)
    if dataset.is_image and options.wants_points:
        raise ValueError("The file holds an image, and no coordinates.")
    return dataset


class OpenAs(QDialog):
    """A dialog with the options of a file's format. It stays open until the file can be read."""

    def __init__(self, viewer: Viewer, path: Path, parent: QWidget) -> None:
        super().__init__(parent)
        self._viewer = viewer
        self._path = path
        self.setWindowTitle(f"Open {path.name}")
        self.setMinimumWidth(420)
        self.kind = ComboBox(label=READ_AS["kind"], choices=_KINDS)
        file_format = find_format(path)
        format_options = file_format.takes if file_format else ()
        names = (*format_options, HEIGHT_UNIT.name)
        self.fields = {name: control_for(OPTIONS[name]) for name in names}
        self._form: Container[Widget] = Container(widgets=[self.kind, *self.fields.values()])
        self.status = StatusLine()
        self.buttons = QDialogButtonBox(
            QDialogButtonBox.StandardButton.Open | QDialogButtonBox.StandardButton.Cancel
        )
        self.buttons.accepted.connect(self._open)
        self.buttons.rejected.connect(self.reject)
        layout = QVBoxLayout(self)
        for widget in (self._form.native, self.status, self.buttons):
            layout.addWidget(widget)

    def _read_options(self) -> ReadOptions:
        given = {
            name: keyword_of(OPTIONS[name], field.value) for name, field in self.fields.items()
        }
        return ReadOptions(self.kind.value, **given)

    def _open(self) -> None:
        """Add the file's layer and close the dialog, or say why the file cannot be read."""
        try:
            options = self._read_options()
            dataset = _read_as(self._path, options)
            name = plain(f"{self._path.stem} {dataset.name or ''}".strip())
            data, keywords, layer_type = layer_data(dataset, name)
        except EXPECTED_ERRORS as error:
            self.status.say(Status(opening_message(str(error), in_dialog=True), urgent=True))
            return
        for note in doubts(dataset, {}):
            show_warning(plain(f"{name}: {opening_message(note)}"))
        add_layer_of_type = {
            "image": self._viewer.add_image,
            "labels": self._viewer.add_labels,
            "points": self._viewer.add_points,
            "surface": self._viewer.add_surface,
        }
        layer = add_layer_of_type[layer_type](data, **keywords)
        note_file(layer, self._path, options)
        turn_to_mesh(self._viewer)
        self.accept()


def open_as_menu(viewer: Viewer, parent: QWidget) -> QMenu:
    """Make the menu whose entries ask for a file or a folder, and then for how to read it."""

    def ask_how_to_read(path: str) -> None:
        # The path is empty if the user has cancelled.
        if path:
            dialog = OpenAs(viewer, Path(path), parent)
            dialog.finished.connect(dialog.deleteLater)
            dialog.open()

    def ask_for_file() -> None:
        path, _ = QFileDialog.getOpenFileName(parent, "Open as")
        ask_how_to_read(path)

    def ask_for_folder() -> None:
        ask_how_to_read(QFileDialog.getExistingDirectory(parent, "Open as"))

    menu = QMenu(parent)
    menu.addAction("File…", ask_for_file)
    menu.addAction("Folder of slices, DICOM or Zarr…", ask_for_folder)
    return menu
