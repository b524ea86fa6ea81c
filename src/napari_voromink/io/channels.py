"""Choose among the channels of a scanning-probe file."""

import re
from collections.abc import Sequence

from .dataset import listed

_NO_HEIGHT = re.compile(
    r"phase|amplitude|error|deflection|friction|lateral|current|potential|adhesion|modulus|"
    r"dissipation|deformation|indentation|frequency|intensity",
    re.I,
)


def named_like_no_height(name: str) -> bool:
    """Some such channels, like the amplitude, are even lengths."""
    return bool(_NO_HEIGHT.search(name))


def _told_apart(names: Sequence[str | None]) -> list[str]:
    return [
        str(i + 1)
        if not name
        else f"{name}#{names[: i + 1].count(name)}"
        if names.count(name) > 1
        else name
        for i, name in enumerate(names)
    ]


def choose_channel(
    names: Sequence[str | None], lengths: Sequence[bool], wanted: str | None, usual: int = 0
) -> tuple[int, str, tuple[str, ...]]:
    """The index and name of the channel to measure, and a note if another would do too.

    ``lengths`` tells for each whether it is a map of lengths, and ``usual`` is tried first.
    """
    names = _told_apart(names)
    heights = [
        names[i]
        for i in sorted(range(len(names)), key=lambda i: i != usual)
        if lengths[i] and not named_like_no_height(names[i])
    ]
    if wanted is None:
        if not heights and len(names) == 1 and lengths[0]:
            return 0, names[0], (f"The only channel, {names[0]}, is not named like a height.",)
        if not heights:
            raise ValueError(
                f"The file has no map of heights, only: {listed(names)}. "
                "If one of them is, name it with --dataset."
            )
        note = f"The channel {heights[0]} is used. --dataset also takes: {listed(heights[1:])}."
        return names.index(heights[0]), heights[0], (note,) if len(heights) > 1 else ()
    found = [name for name in names if name == wanted] or [
        name for name in names if wanted.lower() in (name.lower(), name.lower().rpartition("#")[0])
    ]
    if len(found) != 1:
        problem = "There are several channels" if found else "There is no channel"
        raise ValueError(f"{problem} {wanted!r}. Choose --dataset from: {listed(found or names)}.")
    index = names.index(found[0])
    if not lengths[index]:
        raise ValueError(
            f"The channel {found[0]!r} is no map of heights, so it has no area. "
            f"--dataset takes: {listed(heights)}."
        )
    return index, found[0], ()
