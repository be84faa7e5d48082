"""The user's second derivatives, as products whatever form they come in."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from astral_scipy._arrays import Converter, real_array
from astral_scipy._kernels.arithmetic import Secant
from astral_scipy._quiet import PlainCalls
from astral_scipy._types import Array, Function


class NonFiniteHessian(Exception):
    """A product was NaN or infinite. The method goes on without the Hessian."""


class Misfits:
    """Notices a Hessian whose s'Hs differs from s'y by FACTOR or more, in STEPS steps in a row.

    A step does not count if both are small beside its slope g's, since curvature then hardly
    matters.
    """

    FACTOR, STEPS = 10.0, 4

    def __init__(self) -> None:
        self._in_a_row = 0

    def persist(self, secant: Secant, modelled: float) -> bool:
        """Note a step, for which s'Hs is `modelled`, and say whether the misfit has persisted."""
        seen = secant.curvature
        matters = max(abs(modelled), abs(seen)) > -secant.slope / 2
        fits = modelled != 0 and 1 / self.FACTOR < seen / modelled < self.FACTOR
        self._in_a_row = 0 if fits else self._in_a_row + matters
        return self._in_a_row >= self.STEPS


class Hessian:
    """The Hessian at one point at a time. As in SciPy, `hess` is preferred to `hessp`."""

    def __init__(self, hess: Function | None, hessp: Function | None, args: tuple[Any, ...]):
        self._hess, self._hessp, self._args = hess, hessp, args
        self._x: Any = None
        self._operator: Any = None
        self.matrix: Any = None  # This is dense or CSR, if the user gave a matrix.
        self.count = 0
        self._call = PlainCalls()
        self._vector = Converter("hessp" if hess is None else "hess").vector

    def move_to(self, x: Array) -> None:
        if x is self._x:
            return
        self._x = x
        if self._hess is None:
            return
        self.count += 1
        given = self._call(self._hess, x.copy(), *self._args)
        if isinstance(given, LinearOperator):
            self._operator, self.matrix = given, None
        elif hasattr(given, "tocsr"):
            self._operator = self.matrix = sparse.csr_array(given, dtype=float, copy=True)
        else:
            self._operator = self.matrix = np.atleast_2d(real_array(given, "hess"))
        if self._operator.shape != (x.size, x.size):
            raise ValueError(
                f"`hess` must return a matrix of shape {x.size, x.size}, "
                f"not {self._operator.shape}."
            )

    def __call__(self, v: Array) -> Array:
        if self.matrix is not None:
            product: Array = self.matrix @ v
        else:
            product = self._vector(self._call(self._users_product, v.copy()), v.size).copy()
        if not np.isfinite(product).all():
            raise NonFiniteHessian
        return product

    def _users_product(self, v: Array) -> Any:
        if self._hess is not None or self._hessp is None:
            return self._operator @ v
        self.count += 1
        return self._hessp(self._x.copy(), v, *self._args)
