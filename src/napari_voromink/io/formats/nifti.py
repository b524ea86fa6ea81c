"""NIfTI volumes. Results refer to the axes of the voxels, not to the scanner's."""

from pathlib import Path

import numpy as np

from ...images.frames import Array
from ..calibration import calibrated, check_right_angles, sizes_from_x
from ..dataset import LOAD_BELOW_BYTES, Dataset, ReadOptions, optional
from ..lazy import is_in_memory

SUFFIXES = (".nii", ".nii.gz")
# How far from a whole number single precision, and at most a coarse scaling, leave an id.
_ROUNDING, _MOST_SCALING_ERROR = 1e-3, 0.2


def _restored_ids(data: Array, slope: float) -> Array:
    """Programs scale ids to fill the stored type, so that 1 comes back as 0.99998."""
    if data.dtype.kind != "f" or not (is_in_memory(data) or data.nbytes < LOAD_BELOW_BYTES):
        return data
    half_step = 0.0 if slope == 1 else min(abs(slope) / 2, _MOST_SCALING_ERROR)
    whole = np.rint(data)
    with np.errstate(invalid="ignore"):
        close = (np.abs(data - whole) <= half_step + _ROUNDING).all()
    return np.asarray(whole, np.int32) if close and 0 < np.abs(whole).max() < 2**31 else data


def read_nifti(path: Path, options: ReadOptions) -> Dataset:
    """The voxels as (t,) z, y, x. The sform gives their size, if the file has one."""
    image = optional("nibabel", "formats", "NIfTI").load(path)
    header, directions = image.header, image.affine[:3, :3].T
    check_right_angles(directions)
    data = np.asanyarray(image.dataobj).T
    if options.kind != "surface":
        data = _restored_ids(data, float(image.dataobj.slope))
    steps, source = header.get_zooms()[:3], "the NIfTI header"
    lengths = np.linalg.norm(directions, axis=1)[: len(steps)].astype(np.float32)
    if header["sform_code"] and not np.allclose(lengths, steps, rtol=1e-4, atol=0):
        steps, source = lengths, "the NIfTI sform"
    sizes = sizes_from_x(steps, header.get_xyzt_units()[0])
    return calibrated(data, "CTZYX"[-data.ndim :], sizes, source)
