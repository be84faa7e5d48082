"""A base for the inverse Hessians that results carry."""

from typing import Any, Self

import numpy as np
from scipy.sparse.linalg import LinearOperator

from astral_scipy._types import FLOAT, Array


class SymmetricOperator(LinearOperator):
    def __init__(self, n: int) -> None:
        LinearOperator.__init__(self, FLOAT, (n, n))  # type: ignore[call-arg]

    def _adjoint(self) -> Self:
        return self

    def _matvec(self, v: Any) -> Array:
        return self._matmat(np.reshape(v, (-1, 1)))[:, 0]

    def _matmat(self, vectors: Any) -> Array:
        raise NotImplementedError

    def todense(self) -> Array:
        """The operator as an n by n array."""
        return self._matmat(np.eye(self.shape[0]))
