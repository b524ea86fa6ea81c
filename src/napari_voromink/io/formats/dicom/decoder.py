"""Let pydicom decode the JPEG family through imagecodecs, which other formats need anyway.

Alone, pydicom cannot decode lossless JPEG, which is the usual compression of scanners. This module
has the names that it demands of a plugin.
"""

from typing import Any

from ...dataset import optional

_PLUGIN_NAME = "napari-voromink"
# The function of imagecodecs for each transfer syntax.
_FUNCTIONS = {
    f"1.2.840.10008.1.2.4.{number}": function
    for function, numbers in {
        "jpeg_decode": (50, 51, 57, 70),
        "jpegls_decode": (80, 81),
        "jpeg2k_decode": (90, 91, 201, 202, 203),
    }.items()
    for number in numbers
}


def is_available(syntax: str) -> bool:
    """Tell pydicom whether a transfer syntax can be decoded."""
    return syntax in _FUNCTIONS


def decode_frame(content: bytes, runner: Any) -> bytearray:
    """Decode one frame to values of the width that its header states."""
    import imagecodecs

    values = getattr(imagecodecs, _FUNCTIONS[runner.transfer_syntax])(content)
    return bytearray(values.astype(f"<u{runner.bits_allocated // 8}"))


def plugin_for(syntax: str) -> str:
    """Return the name of this plugin if the syntax needs it, and else "" for pydicom's choice."""
    if syntax not in _FUNCTIONS:
        return ""
    optional("imagecodecs", "formats", "A compressed DICOM")
    decoder = optional("pydicom", "formats", "DICOM").pixels.get_decoder(syntax)
    if _PLUGIN_NAME not in decoder.available_plugins:
        decoder.add_plugin(_PLUGIN_NAME, (__name__, decode_frame.__name__))
    return _PLUGIN_NAME
