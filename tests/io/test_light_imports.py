"""Reading pays only for the format at hand."""

import subprocess
import sys

import numpy as np
import pint
import pytest

import napari_voromink as vm
from napari_voromink.io import units


def loaded_by(code):
    code = f"import sys; {code}; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    return set(run.stdout.split())


@pytest.mark.slow
def test_a_calibrated_tiff_needs_no_other_library(tmp_path):
    vm.io.write_labels(np.eye(9, dtype=int), tmp_path / "a.tif", 2.5, unit="um")
    path = str(tmp_path / "a.tif")
    loaded = loaded_by(f"import napari_voromink as vm; assert vm.io.read({path!r}).unit == 'µm'")
    others = {"dask", "pint", "PIL", "natsort", "zarr", "h5py", "scipy", "skimage", "numba"}
    assert "tifffile" in loaded
    assert not loaded & others


@pytest.mark.parametrize("name", [*units._USUAL_UNITS, "inch", "picometer", "km"])
def test_units_agree_with_pint(name):
    unit = pint.get_application_registry().Unit(name)
    assert units.conversion(name, "nm") == pytest.approx((1 * unit).to("nm").magnitude, rel=1e-13)
    assert units.conversion(units.length_unit(name), name) == 1
