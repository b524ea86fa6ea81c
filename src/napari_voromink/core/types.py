"""The names of the array types that annotations use throughout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
# Signed integers of any width, such as the ids of labels.
Ids = NDArray[np.signedinteger]
Bools = NDArray[np.bool_]

# Anything with shape, dtype and slicing: numpy, dask, zarr, h5py.
Array = Any
