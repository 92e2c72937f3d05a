"""Short names for array types."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

__all__ = ["Array", "Bools", "Floats", "Ints"]

Array: TypeAlias = NDArray[Any]
"""An array of any type."""
Floats: TypeAlias = NDArray[np.float64]
"""An array of float64."""
Ints: TypeAlias = NDArray[np.int64]
"""An array of int64."""
Bools: TypeAlias = NDArray[np.bool_]
"""An array of booleans."""
