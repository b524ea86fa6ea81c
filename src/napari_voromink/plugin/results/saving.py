"""Ask where to save."""

from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QMessageBox, QWidget

TABLE_FORMATS = {".csv": "CSV", ".xlsx": "Excel", ".parquet": "Parquet"}
FIGURE_FORMATS = {".png": "PNG", ".svg": "SVG", ".pdf": "PDF"}


def ask_for_path(parent: QWidget, title: str, formats: dict[str, str]) -> Path | None:
    """A path with one of the suffixes, which the user has agreed to replace if it exists."""
    filters = {f"{name} (*{suffix})": suffix for suffix, name in formats.items()}
    name, chosen = QFileDialog.getSaveFileName(parent, title, "", ";;".join(filters))
    if not name:
        return None
    if Path(name).suffix.lower() in formats:
        return Path(name)
    # The dialog asked about the name as typed, not about this one.
    path = Path(name + filters.get(chosen, next(iter(formats))))
    question = "A file of this name exists. Replace it?"
    if (
        path.exists()
        and QMessageBox.question(parent, title, question) != QMessageBox.StandardButton.Yes
    ):
        return None
    return path
