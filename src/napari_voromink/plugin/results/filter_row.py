"""The row above the tabs of the results, which says what is left out, and changes it.

`FilterRow` edits the filters on size and border. `PicksButton` names new groups, dissolves them,
and brings back the rows that were left out by hand.
"""

from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np
from magicgui.widgets import ComboBox, Container, Label, SpinBox, Widget
from qtpy.QtGui import QColor, QIcon, QPixmap
from qtpy.QtWidgets import QInputDialog, QMenu, QPushButton

from ...plots.captions import row_name
from ...plots.distributions import NO_GROUP, group_colours
from ..controls.parts import caption, offer, row
from ..model.filters import has_sizes
from ..model.picks import RowSet
from ..model.shown import Shown

# The largest number that a QSpinBox can hold.
_LARGEST_SIZE = 2**31 - 1
# The steps of the filter on size, for labels and for contacts.
_VOXELS_STEP = 100
_FACES_STEP = 10
# In pixels, the widths of the box for the size and of the list. The row must fit a small screen.
_SIZE_WIDTH = 88
_LIST_WIDTH = 96
# The entries of the list for the rows that the border cuts.
_LEFT_OUT = "left out"
_INCLUDED = "included"
_WEIGHTED = "weighted"
# The menu offers so many single rows to bring back.
_MOST_LISTED = 20
# In pixels, the side of the square in a group's colour.
_ICON_SIDE = 12


class FilterRow(Container[Widget]):
    """The controls of the filters on size and border. The span is dragged in the plot."""

    def __init__(self, shown: Shown) -> None:
        self._shown = shown
        self.min_voxels = SpinBox(
            min=0,
            max=_LARGEST_SIZE,
            step=_VOXELS_STEP,
            tooltip="Show only labels with this many voxels (the paper uses 500), "
            "or contacts with this many voxel faces",
        )
        self.border = ComboBox(
            choices=[_LEFT_OUT, _INCLUDED],
            tooltip="What the border of the image cuts has a false shape. Weighted leaves it "
            "out too, and makes up for large grains being cut more often",
        )
        self.min_voxels.native.setFixedWidth(_SIZE_WIDTH)
        self.border.native.setFixedWidth(_LIST_WIDTH)
        self._caption = caption("Min. voxels", self.min_voxels)
        self._size_filter = row(self._caption, self.min_voxels)
        self._border_filter = row(Label(value="Cut by border"), self.border)
        super().__init__(
            widgets=[self._border_filter, self._size_filter], layout="horizontal", labels=False
        )
        self.margins = (0, 0, 0, 0)
        self.changed.connect(self._edit)
        shown.turned.connect(self._adapt_to_table)
        shown.changed.connect(self._display)

    def _display(self) -> None:
        """Write the filters into the controls."""
        filters = self._shown.filters
        least_size = filters.least_size(self._shown.table)
        with self.changed.blocked():
            # Setting even the same number would disturb the typing of it.
            if self.min_voxels.value != least_size:
                self.min_voxels.value = least_size
            if filters.weights(self._shown.table):
                self.border.value = _WEIGHTED
            else:
                self.border.value = _LEFT_OUT if filters.exclude_border else _INCLUDED

    def _adapt_to_table(self) -> None:
        """Show only the filters that apply. The size of a contact is counted in faces."""
        table = self._shown.table
        counts_faces = "n_faces" in table
        self._size_filter.visible = has_sizes(table)
        self._border_filter.visible = "touches_border" in table
        self._caption.value = "Min. faces" if counts_faces else "Min. voxels"
        self.min_voxels.step = _FACES_STEP if counts_faces else _VOXELS_STEP
        entries = [_LEFT_OUT, _INCLUDED]
        if "edge_weight" in table:
            entries.append(_WEIGHTED)
        offer(self.border, [(entry, entry) for entry in entries])

    def _edit(self) -> None:
        """Make the filters that the controls describe."""
        table = self._shown.table
        filters = replace(
            self._shown.filters,
            exclude_border=self.border.value != _INCLUDED,
            weighted=self.border.value == _WEIGHTED,
        )
        if "n_faces" in table:
            filters = replace(filters, min_faces=self.min_voxels.value)
        elif has_sizes(table):
            filters = replace(filters, min_voxels=self.min_voxels.value)
        self._shown.filters = filters


def _square_icon(colour: str) -> QIcon:
    square = QPixmap(_ICON_SIDE, _ICON_SIDE)
    square.fill(QColor(colour))
    return QIcon(square)


class PicksButton(QPushButton):
    """A button that counts the groups and the rows left out by hand. Its menu undoes them."""

    def __init__(self, shown: Shown) -> None:
        super().__init__()
        self._shown = shown
        self._menu = QMenu(self)
        self._menu.aboutToShow.connect(self._fill_menu)
        self.setMenu(self._menu)
        self.setToolTip("Dissolve a group, or bring back what you have left out")
        shown.changed.connect(self._display)
        self._display()

    def ask_for_group(self, rows: RowSet) -> None:
        """Ask for a name, and put the rows into the group of that name."""
        taken = self._shown.picks.groups
        suggestion = next(name for n in count(1) if (name := f"Group {n}") not in taken)
        question = f"Name for these {rows.marks(self._shown.table).sum():,} rows:"
        typed, accepted = QInputDialog.getText(self, "Make a group", question, text=suggestion)
        if not accepted:
            return
        # A legend drops a name that begins with an underscore.
        name = typed.strip().lstrip("_")
        self._shown.make_group(suggestion if name in ("", NO_GROUP) else name, rows)

    def _display(self) -> None:
        n_groups = len(self._shown.picks.groups)
        n_left_out = int(self._shown.left_out.sum())
        parts = []
        if n_groups:
            parts.append("1 group" if n_groups == 1 else f"{n_groups} groups")
        if n_left_out:
            parts.append(f"{n_left_out:,} left out")
        self.setText(", ".join(parts))
        self.setVisible(bool(parts))

    def _fill_menu(self) -> None:
        shown = self._shown
        self._menu.clear()
        members = shown.picks.members(shown.table)
        _, *colours = group_colours(len(members))
        for (name, is_member), colour in zip(members.items(), colours, strict=True):
            # A single ampersand would mark a shortcut.
            text = f"Dissolve “{name}” ({is_member.sum():,})".replace("&", "&&")
            self._menu.addAction(_square_icon(colour), text, partial(self._dissolve, name))
        left_out = np.flatnonzero(shown.left_out)
        self._menu.addSeparator()
        if len(left_out) > 1:
            self._menu.addAction("Bring back all", lambda: shown.bring_back(left_out))
        for position in left_out[:_MOST_LISTED]:
            chosen = shown.table.iloc[[position]]
            frame = [f"{key} {chosen[key].iloc[0]}" for key in shown.frame_indices()]
            name = ", ".join([row_name(chosen).lower(), *frame])
            self._menu.addAction(f"Bring back {name}", partial(shown.bring_back, [position]))

    def _dissolve(self, name: str) -> None:
        self._shown.picks = self._shown.picks.without_group(name)
