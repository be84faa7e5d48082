"""What a family returns, and the few formulas that several families share.

A family takes `rng`, for the design and the true parameters, and `noise`, which draws standard
normal errors of a given shape. Only the errors change when the data are "slightly different".
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr
from scipy.stats import poisson

Noise = Callable[..., np.ndarray]
Rng = np.random.Generator

# The step is far below rounding in float64, yet its square is still a normal float32.
COMPLEX_STEP = 1e-15
POSITIVE = (1e-6, None)
NONNEGATIVE = (0, None)
FREE = (None, None)


@dataclass(frozen=True)
class Problem:
    """Minimize `f(x, *data)`. The data are arguments so that they can be cast to float32."""

    f: Callable
    x0: ArrayLike
    data: tuple[np.ndarray, ...]
    bounds: list[tuple[float | None, float | None]] | None = None
    # If true, f returns the value and the gradient. If not, f must accept a complex x.
    analytic: bool = False
    # If false, a user would have no gradient, and only the judge takes one.
    offers_gradient: bool = True

    def value(self, x: np.ndarray) -> float:
        result = self.f(x, *self.data)
        return result[0] if self.analytic else result

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        if self.analytic:
            value, gradient = self.f(x, *self.data)
        else:
            value = self.f(x, *self.data)
            shifted = x + 1j * COMPLEX_STEP * np.eye(x.size, dtype=x.dtype)
            gradient = [np.imag(self.f(z, *self.data)) / COMPLEX_STEP for z in shifted]
        return value, np.asarray(gradient, dtype=float)

    def box(self) -> np.ndarray:
        """The lower and the upper bounds, as two rows."""
        pairs = np.array(self.bounds or [FREE] * len(self.x0), dtype=float)
        return np.where(np.isnan(pairs), [-np.inf, np.inf], pairs).T


def sigmoid(z: np.ndarray) -> np.ndarray:
    """The logistic function, in a form that takes complex numbers and cannot overflow."""
    return 0.5 + 0.5 * np.tanh(0.5 * z)


def huber(r: np.ndarray, delta: float) -> np.ndarray:
    size = np.where(r.real < 0, -r, r)
    return np.where(size.real < delta, 0.5 * r**2, delta * (size - 0.5 * delta))


def uniform(noise: Noise, *shape: int) -> np.ndarray:
    return ndtr(noise(*shape))


def counts(noise: Noise, mean: np.ndarray) -> np.ndarray:
    return poisson.ppf(uniform(noise, *mean.shape), mean)


def around(rng: Rng, *values: float) -> np.ndarray:
    """Typical values, each moved by up to a quarter."""
    return np.array(values) * rng.uniform(0.75, 1.25, len(values))
