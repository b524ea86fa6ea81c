"""MetaImage volumes, through SimpleITK. Results refer to the axes of the voxels."""

from pathlib import Path

import numpy as np

from ..calibration import calibrated, check_right_angles, sizes_from_x
from ..dataset import Dataset, ReadOptions, optional

SUFFIXES = (".mha", ".mhd")


def read_metaimage(path: Path, _: ReadOptions) -> Dataset:
    """The format has a voxel size, but no unit."""
    itk = optional("SimpleITK", "itk", "MetaImage")
    try:
        image = itk.ReadImage(str(path), imageIO="MetaImageIO")
    except RuntimeError as error:
        raise ValueError(
            "The header is damaged, or the voxels that it names are absent or truncated. "
            "Keep the data file of an .mhd beside it."
        ) from error
    d = image.GetDimension()
    check_right_angles(np.reshape(image.GetDirection(), (d, d)).T)
    letters = "TZYX"[-d:] + ("C" if image.GetNumberOfComponentsPerPixel() > 1 else "")
    sizes = sizes_from_x(image.GetSpacing())
    return calibrated(itk.GetArrayFromImage(image), letters, sizes, "the MetaImage header")
