"""Masks and labels as PNG or BMP."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.memory import check_fits
from ..calibration import calibrated
from ..dataset import Dataset, ReadOptions, optional

SUFFIXES = (".png", ".bmp")
_WHITE = 0xFFFFFF
# Where a PNG has its bits for each sample, and then its kind of colour: 0 is plain grey.
_PNG_DEPTH = 24
# Pillow's own copy, and ours while it is made.
_COPIES = 3


def _is_grey(colours: NDArray[Any]) -> bool:
    return bool((colours == colours[..., :1]).all())


def _opened(path: Path) -> Any:
    """``Image.open`` refuses a large picture as an attack. Here the free memory decides."""
    from PIL import BmpImagePlugin, Image, PngImagePlugin

    for kind in PngImagePlugin.PngImageFile, BmpImagePlugin.BmpImageFile:
        with suppress(SyntaxError):
            return kind(path)
    return Image.open(path)


def _frames(picture: Any) -> Iterator[Any]:
    from PIL import ImageSequence

    needed = _COPIES * picture.width * picture.height * len(picture.getbands())
    check_fits(needed, "The picture", "Save it as an uncompressed TIFF, which is read in blocks.")
    return ImageSequence.Iterator(picture)


def _palette(frame: Any) -> NDArray[np.int64]:
    """Each index's colour as one number, 0xRRGGBB."""
    colours = np.reshape(frame.getpalette(), (-1, 3)).astype(np.int64) @ [0x10000, 0x100, 1]
    return np.pad(colours, (0, 256 - len(colours)))


def _are_greys(colours: Any) -> bool:
    return not np.any(np.remainder(colours, 0x010101))


class Palettes(NamedTuple):
    """What the indices of some pictures stand for: their grey, the rank of their colour, or ids."""

    grey: bool = False
    ranked: tuple[int, ...] = ()

    @classmethod
    def of(cls, files: Sequence[Path]) -> "Palettes":
        """Decided once for all slices, so that an id is the same in each."""
        used, all_grey = set[tuple[int, int]](), True
        for file in files:
            # Reading the file words what is wrong with it.
            with suppress(OSError, SyntaxError, ValueError), _opened(file) as picture:
                for frame in _frames(picture) if picture.mode == "P" else ():
                    if frame.mode == "P":
                        colours, indices = _palette(frame), np.flatnonzero(frame.histogram())
                        used |= set(zip(indices.tolist(), colours[indices].tolist(), strict=True))
                        all_grey &= _are_greys(colours)
        ids, shown = {index for index, _ in used}, {colour for _, colour in used}
        # Programs that save space give each picture a palette of just its colours.
        shared = len(ids) == len(used)
        if (all_grey or shown <= {0, _WHITE}) and not (shared and len(shown) < len(ids)):
            return cls(grey=True)
        return cls(ranked=() if shared else tuple(sorted(shown | {0})))

    def values(self, frame: Any) -> NDArray[Any]:
        """Those of a frame that has a palette."""
        indices, colours = np.array(frame), _palette(frame)
        if self.ranked:
            ranks = np.searchsorted(self.ranked, colours)
            return np.asarray(ranks.astype(np.min_scalar_type(len(self.ranked)))[indices])
        return np.asarray((colours & 0xFF).astype(np.uint8)[indices]) if self.grey else indices


def _without_colour(values: NDArray[Any]) -> NDArray[Any]:
    """Alpha is dropped if the values tell as much, and so are colours that are all grey."""
    if values.ndim == 3 and values.shape[-1] in (2, 4):
        shown, alpha = values[..., :-1], values[..., -1]
        clear = alpha == 0
        if np.ptp(alpha) == 0 or np.array_equal(clear, ~shown.any(axis=-1)):
            values = shown
    return values[..., 0] if values.ndim == 3 and _is_grey(values) else values


def _values(frame: Any, palettes: Palettes) -> NDArray[Any]:
    if frame.mode == "P":
        return palettes.values(frame)
    return _without_colour(np.array(frame.convert("L") if frame.mode == "1" else frame))


def _has_wide_samples(path: Path) -> bool:
    """Of 16 bits with alpha or colour, Pillow keeps only the high byte."""
    with path.open("rb") as file:
        start = file.read(_PNG_DEPTH + 2)
    return start.startswith(b"\x89PNG") and start[_PNG_DEPTH] == 16 and start[_PNG_DEPTH + 1] != 0


def read_picture(path: Path, _: ReadOptions, palettes: Palettes | None = None) -> Dataset:
    """The resolution of a picture is for printing, and is not used."""
    with _opened(path) as picture:
        # Decoding does not look at the checksums.
        picture.verify()
    palettes = Palettes.of([path]) if palettes is None else palettes
    with _opened(path) as picture:
        frames = _frames(picture)
        if _has_wide_samples(path):
            codecs = optional("imagecodecs", "formats", "A 16-bit PNG with alpha or colour")
            planes = [_without_colour(codecs.png_decode(path.read_bytes()))]
        else:
            planes = [_values(frame, palettes) for frame in frames]
    letters = "YXS"[: planes[0].ndim]
    if len(planes) == 1:
        dataset = calibrated(planes[0], letters, {})
    else:
        dataset = calibrated(np.stack(planes), "?" + letters, {})
    if not palettes.ranked:
        return dataset
    return dataset.noting("The slices' palettes differ, so each colour is an id, and black is 0.")
