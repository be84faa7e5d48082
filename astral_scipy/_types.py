"""Names for the types that recur."""

from collections.abc import Callable, Generator
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
Function: TypeAlias = Callable[..., Any]
# A trial point; the largest move, in units of the box's scale; the model's change in f.
Step: TypeAlias = tuple[Array, float, float]

_T = TypeVar("_T")
# A computation that needs evaluations: it yields requests, is sent answers, and returns a _T.
Asking: TypeAlias = Generator[Any, Any, _T]

FLOAT = np.dtype(float)
EPS = float(np.finfo(float).eps)
