"""What the user's functions return, as the numbers that an Evaluator takes."""

import math
from typing import Any

import numpy as np

from astral_scipy._arrays import Converter

NOT_COMPLEX = "`finite_diff='cs'` needs a `fun` that carries complex x through."


class Answers:
    """The two names are the arguments that an error message tells the user to check."""

    def __init__(self, value_name: str, gradient_name: str) -> None:
        self._values, self.gradient = Converter(value_name), Converter(gradient_name).vector

    def value(self, f: Any, complex_step: bool) -> float:
        """Return f or, for a complex step, its imaginary part. That is NaN where f is undefined."""
        if not complex_step:
            return self._values.scalar(f)
        if np.iscomplexobj(f):
            return self._values.scalar(np.imag(f))
        if math.isfinite(self._values.scalar(f)):
            raise ValueError(NOT_COMPLEX)
        return math.nan


def is_undefined(f: Any) -> bool:
    """Whether `fun` has returned NaN or an infinity. A value that is no number is refused later."""
    try:
        return not math.isfinite(Converter("fun").scalar(f))
    except (TypeError, ValueError):
        return False


def split_pair(returned: Any) -> tuple[Any, Any]:
    try:
        return returned[0], returned[1]
    except (TypeError, IndexError, KeyError):
        raise ValueError("With `jac=True`, `fun` must return (value, gradient).") from None
