"""A coarse-grid correction for conjugate gradients on a large sparse Hessian (after Nicolaides).

On a grid, the slow errors are the smooth ones, which a product moves by one node. Neighbours are
therefore grouped, and the system for one move of each whole group is factored.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import splu

from astral_scipy._types import Array, Indices

# A group has GROUP variables on average. The factors then cost a few products, and a solve less
# than one. If a group has more than MOST_NEIGHBOURS, the graph is no grid and the factors would
# fill in.
GROUP, MOST_NEIGHBOURS = 64, 20


def neighbourhoods(matrix: Any) -> Indices:
    """Return each variable's nearest random centre in the matrix's graph, or n if it has none."""
    n = matrix.shape[0]
    centres = np.random.default_rng(0).choice(n, max(n // GROUP, 1), replace=False)
    graph = sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    found: Any = dijkstra(graph, indices=centres, min_only=True, return_predecessors=True)
    nearest: Indices = found[2].astype(np.intp)
    nearest[nearest < 0] = n
    return nearest


class CoarseCorrection:
    """The operator P inv(P'HP) P', which is added to a diagonal preconditioner.

    P has one column for each group, with ones in the rows of its variables.
    """

    def __init__(self, groups: Indices, factors: Any) -> None:
        self._groups, self._factors = groups, factors

    @classmethod
    def of(cls, matrix: Any, neighbourhood: Indices) -> "CoarseCorrection | None":
        """Return the correction, or None unless P'HP is sparse and positive definite."""
        labels = np.cumsum(np.bincount(neighbourhood) > 0) - 1  # Empty groups get no label.
        groups, n, count = labels[neighbourhood], neighbourhood.size, int(labels[-1]) + 1
        sums = sparse.csc_array((np.ones(n), groups, np.arange(n + 1)), (count, n)).tocsr()
        by_group = matrix.data, groups[matrix.indices], matrix.indptr
        small = sparse.csc_array(sums @ sparse.csr_array(by_group, (n, count)))
        if small.nnz > MOST_NEIGHBOURS * count:
            return None
        try:
            factors = splu(small, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        except RuntimeError:
            return None
        is_definite = (factors.U.diagonal() > 0).all() and (factors.perm_r == factors.perm_c).all()
        return cls(groups, factors) if is_definite else None

    def __call__(self, residual: Array) -> Array:
        correction: Array = self._factors.solve(np.bincount(self._groups, residual))
        return correction[self._groups]
