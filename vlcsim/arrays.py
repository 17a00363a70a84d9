"""Names for the array types in signatures."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Bools: TypeAlias = NDArray[np.bool_]
# A quantity that does not vary stays a plain number, which spares whole passes over arrays.
Values: TypeAlias = Floats | float

# glibc hands freed memory back to the system unless it has seen a larger block come and go. This
# block is never touched, and spares every later block of samples its page faults.
np.empty(2**24, np.uint8)
