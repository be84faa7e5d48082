"""The inverse of the L-BFGS model, as `hess_inv`. Saved results name this class."""

import functools
from typing import Any

import numpy as np
from scipy.optimize import LbfgsInvHessProduct

from astral_scipy._interface.operators import SymmetricOperator
from astral_scipy._interface.state import load_matrix
from astral_scipy._kernels.arithmetic import CompactBFGS, Woodbury
from astral_scipy._types import Array


class InverseHessian(SymmetricOperator, LbfgsInvHessProduct):
    """BFGS updates by the rows of `sk` and `yk`, applied to the diagonal matrix `diagonal`."""

    _pairs: tuple[Array, Array]

    def __init__(self, sk: Array, yk: Array, diagonal: Array) -> None:
        # SciPy's constructor would make a pass over the pairs for `rho`, which few read.
        super().__init__(diagonal.size)
        self.diagonal = diagonal
        vars(self).update(_pairs=(sk, yk), n_corrs=len(sk))

    # A large run's pairs are floats. They take twice the room only once a program reads them.

    @functools.cached_property  # type: ignore[misc]
    def sk(self) -> Any:
        return np.asarray(self._pairs[0], float)

    @functools.cached_property  # type: ignore[misc]
    def yk(self) -> Any:
        return np.asarray(self._pairs[1], float)

    @functools.cached_property  # type: ignore[misc]
    def rho(self) -> Any:
        return 1 / np.einsum("ij,ij->i", self.sk, self.yk)

    def __reduce__(self) -> tuple[Any, ...]:
        return InverseHessian, (*self._pairs, self.diagonal)

    def _matmat(self, vectors: Any) -> Array:
        n = self.diagonal.size
        matrix = CompactBFGS(n, max(len(self._pairs[0]), 1))
        load_matrix(matrix, *self._pairs, self.diagonal)
        system, everything = Woodbury(matrix), np.ones(n, dtype=bool)
        columns = np.array(np.transpose(vectors), dtype=float, order="C")
        for column in columns:
            column[:] = system.solve(column, everything)
        return columns.T
