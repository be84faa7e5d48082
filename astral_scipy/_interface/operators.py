"""A base for the inverse Hessians that results carry."""

import functools
from typing import Any, Self

import numpy as np
from scipy.sparse.linalg import LinearOperator

from astral_scipy._types import FLOAT, Array


@functools.lru_cache(maxsize=16)
def _base_attributes(n: int) -> dict[str, Any]:
    """Return what SciPy's constructor sets. Its checks cost as much as a small fit's iteration."""
    operator = SymmetricOperator.__new__(SymmetricOperator)
    LinearOperator.__init__(operator, FLOAT, (n, n))  # type: ignore[call-arg]
    return vars(operator)


class SymmetricOperator(LinearOperator):
    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        return object.__new__(cls)

    def __init__(self, n: int) -> None:
        vars(self).update(_base_attributes(n))

    def _adjoint(self) -> Self:
        return self

    def _matvec(self, v: Any) -> Array:
        return self._matmat(np.reshape(v, (-1, 1)))[:, 0]

    def _matmat(self, vectors: Any) -> Array:
        raise NotImplementedError

    def todense(self) -> Array:
        """Return the operator as an n by n array."""
        return self._matmat(np.eye(self.shape[0]))
