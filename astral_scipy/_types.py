"""Names for the types that recur."""

from collections.abc import Callable, Generator
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
Function: TypeAlias = Callable[..., Any]
# A step is its trial point, its largest move in units of the box's scale, and the model's change.
Step: TypeAlias = tuple[Array, float, float]

_T = TypeVar("_T")
# This computation needs evaluations. It yields requests, is sent their answers, and returns a _T.
Asking: TypeAlias = Generator[Any, Any, _T]

FLOAT = np.dtype(float)
EPS = float(np.finfo(float).eps)
