"""The dialog "Open as…", for a file that does not say all that is needed to read it."""

from pathlib import Path

from magicgui.widgets import ComboBox, Container, Widget
from napari.utils.notifications import show_warning
from napari.viewer import Viewer
from qtpy.QtWidgets import QDialog, QDialogButtonBox, QFileDialog, QMenu, QVBoxLayout, QWidget

from ..interface.kinds import AUTO, POINTS, SURFACE
from ..interface.options import HEIGHT_UNIT, OPTIONS
from ..io import ReadOptions
from ..io.reading import find_format, read_quietly
from ..jobs.from_dataset import doubts
from .controls.options import control_for
from .controls.status_line import StatusLine
from .layers.from_dataset import layer_data, turn_to_mesh, without_assumed_distance
from .model.settings import keyword_of
from .model.status import EXPECTED_ERRORS, Status
from .notices import READ_AS, of_opening, plain

_KINDS = [(kind.label, kind.name) for kind in (AUTO, SURFACE, POINTS)]


class OpenAs(QDialog):
    """Offers what the file's format may need, and stays open until the file can be read."""

    def __init__(self, viewer: Viewer, path: Path, parent: QWidget) -> None:
        super().__init__(parent)
        self._viewer, self._path = viewer, path
        self.setWindowTitle(f"Open {path.name}")
        self.setMinimumWidth(420)
        form = find_format(path)
        self.kind = ComboBox(label=READ_AS["kind"], choices=_KINDS)
        names = *(form.takes if form else ()), HEIGHT_UNIT.name
        self.fields = {name: control_for(OPTIONS[name]) for name in names}
        self._form: Container[Widget] = Container(widgets=[self.kind, *self.fields.values()])
        self.status = StatusLine()
        self.buttons = QDialogButtonBox(
            QDialogButtonBox.StandardButton.Open | QDialogButtonBox.StandardButton.Cancel
        )
        self.buttons.accepted.connect(self._open)
        self.buttons.rejected.connect(self.reject)
        layout = QVBoxLayout(self)
        for part in (self._form.native, self.status, self.buttons):
            layout.addWidget(part)

    def _options(self) -> ReadOptions:
        given = {name: keyword_of(OPTIONS[name], own.value) for name, own in self.fields.items()}
        return ReadOptions(self.kind.value, **given)

    def _open(self) -> None:
        try:
            dataset = without_assumed_distance(read_quietly(self._path, self._options()))
            name = plain(f"{self._path.stem} {dataset.name or ''}".strip())
            data, settings, kind = layer_data(dataset, name)
        except EXPECTED_ERRORS as error:
            self.status.say(Status(of_opening(str(error), in_dialog=True), urgent=True))
            return
        for note in doubts(dataset, {}):
            show_warning(plain(f"{name}: {of_opening(note)}"))
        getattr(self._viewer, f"add_{kind}")(data, **settings)
        turn_to_mesh(self._viewer)
        self.accept()


def open_as_menu(viewer: Viewer, parent: QWidget) -> QMenu:
    """Its entries ask for a file or a folder, and then for how to read it."""

    def ask_how(name: str) -> None:
        if name:
            dialog = OpenAs(viewer, Path(name), parent)
            dialog.finished.connect(dialog.deleteLater)
            dialog.open()

    menu = QMenu(parent)
    menu.addAction("File…", lambda: ask_how(QFileDialog.getOpenFileName(parent, "Open as")[0]))
    menu.addAction(
        "Folder of slices, or Zarr…",
        lambda: ask_how(QFileDialog.getExistingDirectory(parent, "Open as")),
    )
    return menu
