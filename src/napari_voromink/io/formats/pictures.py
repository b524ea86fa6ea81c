"""Read PNG, BMP and JPEG, through Pillow.

These formats are made for showing, so the same ids may come as grey values, as equal colour
channels, with alpha, or through a palette. Each is reduced to one value for each pixel where
nothing is lost by that.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.memory import check_fits
from ..calibration import calibrated
from ..dataset import Dataset, ReadOptions, optional

JPEG_SUFFIXES = (".jpg", ".jpeg")
SUFFIXES = (".png", ".bmp", *JPEG_SUFFIXES)
LOSSY_NOTE = (
    "JPEG compression has changed the values, most of all near edges. They can be segmented "
    "(`threshold`), but are no exact mask or labels. Use a lossless file if you have one."
)
# Colours are handled as one number, 0xRRGGBB.
_CHANNEL_WEIGHTS = (0x010000, 0x000100, 0x000001)
_BLACK = 0x000000
_WHITE = 0xFFFFFF
# Every grey is a multiple of this colour.
_DARKEST_GREY = 0x010101
# The most colours that a palette can have.
_PALETTE_SIZE = 256
# Pillow's modes for a picture with a palette, and for one of a single bit.
_PALETTE_MODE = "P"
_BIT_MODE = "1"
# In bytes: where a PNG has its bits for each sample, and its type of colour (0 is plain grey).
_PNG_DEPTH_OFFSET = 24
_PNG_COLOUR_TYPE_OFFSET = 25
# How often a picture is in memory while it is read: Pillow's copy, and ours while it is made.
_COPIES = 3


def _open_picture(path: Path) -> Any:
    """Open a picture of any size.

    ``Image.open`` refuses a large one as an attack. Here the free memory decides, in `_frames`.
    """
    from PIL import BmpImagePlugin, Image, JpegImagePlugin, PngImagePlugin

    for picture_class in (
        PngImagePlugin.PngImageFile,
        BmpImagePlugin.BmpImageFile,
        JpegImagePlugin.JpegImageFile,
    ):
        # Pillow raises a SyntaxError for a file of another format.
        with suppress(SyntaxError):
            return picture_class(path)
    return Image.open(path)


def _frames(picture: Any) -> Iterator[Any]:
    """Iterate over the frames of a picture, unless one is too large for the memory."""
    from PIL import ImageSequence

    needed = _COPIES * picture.width * picture.height * len(picture.getbands())
    check_fits(needed, "The picture", "Save it as an uncompressed TIFF, which is read in blocks.")
    return ImageSequence.Iterator(picture)


def _palette(frame: Any) -> NDArray[np.int64]:
    """Return the colour of each of the 256 indices, as 0xRRGGBB."""
    channels = np.reshape(frame.getpalette(), (-1, 3)).astype(np.int64)
    colours = channels @ _CHANNEL_WEIGHTS
    return np.pad(colours, (0, _PALETTE_SIZE - len(colours)))


def _survey_palettes(files: Sequence[Path]) -> tuple[set[tuple[int, int]], bool]:
    """Find the pairs of index and colour in use, and whether all palettes have only greys."""
    used_entries: set[tuple[int, int]] = set()
    all_grey = True
    for file in files:
        # What is wrong with a file is reported when it is read.
        with suppress(OSError, SyntaxError, ValueError), _open_picture(file) as picture:
            if picture.mode != _PALETTE_MODE:
                continue
            for frame in _frames(picture):
                if frame.mode != _PALETTE_MODE:
                    continue
                colours = _palette(frame)
                indices = np.flatnonzero(frame.histogram())
                used_entries.update(zip(indices.tolist(), colours[indices].tolist(), strict=True))
                all_grey &= not np.any(colours % _DARKEST_GREY)
    return used_entries, all_grey


class Palettes(NamedTuple):
    """What the palette indices of some pictures stand for. By default, they are the ids.

    Attributes
    ----------
    grey
        Whether each index stands for its grey value.
    ranked_colours
        The sorted colours of all pictures, if each index stands for the rank of its colour.
    """

    grey: bool = False
    ranked_colours: tuple[int, ...] = ()

    @classmethod
    def of(cls, files: Sequence[Path]) -> "Palettes":
        """Decide once for all slices what their indices mean, so that an id is the same in each."""
        used_entries, all_grey = _survey_palettes(files)
        indices = {index for index, _ in used_entries}
        colours = {colour for _, colour in used_entries}
        # Programs that save space give each picture a palette of just its colours.
        share_a_palette = len(indices) == len(used_entries)
        looks_grey = all_grey or colours <= {_BLACK, _WHITE}
        grey_would_merge_ids = share_a_palette and len(colours) < len(indices)
        if looks_grey and not grey_would_merge_ids:
            return cls(grey=True)
        if share_a_palette:
            return cls()
        return cls(ranked_colours=tuple(sorted(colours | {_BLACK})))

    def values(self, frame: Any) -> NDArray[Any]:
        """Return the value of each pixel of a frame that has a palette."""
        indices = np.array(frame)
        colours = _palette(frame)
        if self.ranked_colours:
            ranks = np.searchsorted(self.ranked_colours, colours)
            rank_type = np.min_scalar_type(len(self.ranked_colours))
            return np.asarray(ranks.astype(rank_type)[indices])
        if self.grey:
            greys = (colours & 0xFF).astype(np.uint8)
            return np.asarray(greys[indices])
        return indices


def _without_idle_channels(pixels: NDArray[Any]) -> NDArray[Any]:
    """Drop an alpha channel that tells nothing new, and reduce colours that are all grey."""
    has_alpha = pixels.ndim == 3 and pixels.shape[-1] in (2, 4)
    if has_alpha:
        colours = pixels[..., :-1]
        alpha = pixels[..., -1]
        # Alpha is idle if it is constant, or clear exactly where the picture is black.
        if np.ptp(alpha) == 0 or np.array_equal(alpha == 0, ~colours.any(axis=-1)):
            pixels = colours
    if pixels.ndim == 3 and (pixels == pixels[..., :1]).all():
        return pixels[..., 0]
    return pixels


def _frame_values(frame: Any, palettes: Palettes) -> NDArray[Any]:
    """Decode a frame, to the shape (y, x) or, if it has true colours, (y, x, channels)."""
    if frame.mode == _PALETTE_MODE:
        return palettes.values(frame)
    if frame.mode == _BIT_MODE:
        return np.array(frame.convert("L"))
    return _without_idle_channels(np.array(frame))


def _has_wide_samples(path: Path) -> bool:
    """Tell whether a PNG has 16 bits with alpha or colour, of which Pillow would keep only 8."""
    with path.open("rb") as file:
        start = file.read(_PNG_COLOUR_TYPE_OFFSET + 1)
    return (
        start.startswith(b"\x89PNG")
        and start[_PNG_DEPTH_OFFSET] == 16
        and start[_PNG_COLOUR_TYPE_OFFSET] != 0
    )


def read_picture(path: Path, _: ReadOptions, palettes: Palettes | None = None) -> Dataset:
    """Read a PNG, a BMP or a JPEG. Its resolution is for printing, and is not used.

    A slice of a stack is given the ``palettes`` of the whole stack.
    """
    with _open_picture(path) as picture:
        # Decoding does not look at the checksums.
        picture.verify()
    if palettes is None:
        palettes = Palettes.of([path])
    with _open_picture(path) as picture:
        frames = _frames(picture)
        if _has_wide_samples(path):
            codecs = optional("imagecodecs", "formats", "A 16-bit PNG with alpha or colour")
            planes = [_without_idle_channels(codecs.png_decode(path.read_bytes()))]
        else:
            planes = [_frame_values(frame, palettes) for frame in frames]
    letters = "YXS"[: planes[0].ndim]
    if len(planes) == 1:
        dataset = calibrated(planes[0], letters, {})
    else:
        dataset = calibrated(np.stack(planes), "?" + letters, {})
    # A photograph in colour is only shown, and never measured.
    if picture.format == "JPEG" and "S" not in letters:
        dataset = dataset.noting(LOSSY_NOTE)
    if not palettes.ranked_colours:
        return dataset
    return dataset.noting("The slices' palettes differ, so each colour is an id, and black is 0.")
