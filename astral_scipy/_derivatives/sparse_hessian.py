"""A sparse Hessian, fitted row by row to a few differences of the gradient.

Random directions need only as many differences as a row has entries, where a colouring
needs more. A few dense rows are fitted last, and take most entries from the symmetry.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from astral_scipy._arrays import real_array
from astral_scipy._derivatives.objective import Objective
from astral_scipy._kernels.arithmetic import Point, Secant
from astral_scipy._quiet import quietly
from astral_scipy._types import Array, Asking, Indices, Mask

# A difference moves each variable by up to this fraction of its size. That is well above the root
# of the precision, because a fit amplifies round-off, and an error of this size in a Hessian is
# harmless.
STEP = 1e-6
# A secant update is repeated SWEEPS times. It treats each row's variables as if they had moved at
# least LEAST_MOVE times as far as those of the row that moved most.
SWEEPS, LEAST_MOVE = 2, 0.1
# The rows' small systems are solved in batches of about this many entries.
CHUNK = 2**18


def read_pattern(given: Any, n: int) -> Any:
    """Return the entries that may be nonzero, made symmetric and given a diagonal."""
    marked: Any = given if sparse.issparse(given) else real_array(given, "hess_sparsity")
    if marked.shape != (n, n):
        raise ValueError(f"`hess_sparsity` must have shape {n, n}, not {marked.shape}.")
    pattern = sparse.csr_array(marked).astype(bool).astype(np.int8)
    pattern = sparse.csr_array(pattern + pattern.T + sparse.eye_array(n, dtype=np.int8))
    pattern.eliminate_zeros()
    pattern.sort_indices()
    return pattern


@quietly
def secant_update(hessian: Any, secant: Secant) -> Any:
    """Return H after Schubert's update, the least change in each row that gives H s = y.

    Making the change symmetric spoils that equation a little, so the update is repeated.
    """
    s, y = secant.trial.x - secant.point.x, secant.trial.g - secant.point.g
    rows, columns = np.repeat(np.arange(s.size), np.diff(hessian.indptr)), hessian.indices
    squares = np.bincount(rows, s[columns] ** 2, s.size)
    # A row whose variables have hardly moved would take all of its neighbours' error.
    squares += LEAST_MOVE**2 * squares.max()
    updated = hessian.copy()
    for _ in range(SWEEPS):
        weights = (y - updated @ s) / squares / 2
        updated.data += weights[rows] * s[columns] + weights[columns] * s[rows]
    return updated if np.isfinite(updated.data).all() else hessian


class SparseFit:
    """An estimate takes `cost` gradients. That is inf if it would exceed `max_cost`."""

    def __init__(self, pattern: Any, max_cost: int) -> None:
        self._pattern, self._rng, self.cost = pattern, np.random.default_rng(0), math.inf
        counts = np.diff(pattern.indptr)
        self._rows = np.repeat(np.arange(counts.size, dtype=pattern.indices.dtype), counts)
        # A row with more than `width` entries is dense. It takes its entries in the other rows'
        # columns from the symmetry, so at most `width` may lie in dense columns. The least such
        # width is chosen.
        widths = np.unique(counts)
        for width in widths[
            (widths < max_cost) & (2.0 * widths * counts.size >= pattern.nnz)
        ].tolist():
            self._dense = counts > width
            in_dense_block = self._dense[self._rows] & self._dense[pattern.indices]
            if np.bincount(self._rows[in_dense_block]).max(initial=0) <= width:
                # One difference more than the unknowns shows whether the pattern is right.
                self._count = self.cost = width + 1
                break

    def estimate(self, objective: Objective, point: Point) -> Asking[tuple[Any, float] | None]:
        """Return the Hessian, and the fraction of the differences that it leaves unexplained."""
        box, sizes = objective.box, STEP * objective.magnitudes(point)
        steps, changes = np.empty((2, box.n, self._count))
        for j in range(self._count):
            step = sizes * self._rng.uniform(-1, 1, box.n)
            outside = (point.x + step < box.lower) | (point.x + step > box.upper)
            x = box.move(point, np.where(outside, -step, step))[0]
            g = yield from objective.gradient(x)
            if not np.isfinite(g).all():
                return None
            steps[:, j], changes[:, j] = (x - point.x) / sizes, g - point.g
        return self._fit(steps, changes, sizes)

    @quietly
    def _fit(self, steps: Array, changes: Array, sizes: Array) -> tuple[Any, float] | None:
        pattern, rows, columns = self._pattern, self._rows, self._pattern.indices

        def matrix(entries: Array) -> Any:
            return sparse.csr_array((entries, columns, pattern.indptr), shape=pattern.shape)

        entries, first = np.zeros(pattern.nnz), ~self._dense[rows]
        self._solve_rows(first, steps, changes, entries)
        if self._dense.any():
            mirrored = np.lexsort((rows, columns))  # This locates each entry's transpose.
            entries[~first] = (entries[mirrored] * sizes[columns] / sizes[rows])[~first]
            left = changes - matrix(entries) @ steps
            self._solve_rows(~first & self._dense[columns], steps, left, entries)
        hessian = matrix(entries / sizes[columns])
        hessian = sparse.csr_array((hessian + hessian.T) / 2)
        residual = (changes - hessian @ (steps * sizes[:, None])) * sizes[:, None]
        misfit = float(np.linalg.norm(residual) / np.linalg.norm(changes * sizes[:, None]))
        return (hessian, misfit) if np.isfinite(hessian.data).all() else None

    def _solve_rows(self, unknown: Mask, steps: Array, changes: Array, entries: Array) -> None:
        """Fit the unknown entries of each row by least squares, and write them into `entries`."""
        for places in self._groups(unknown):
            systems = steps[self._pattern.indices[places]]
            normal = systems @ systems.transpose(0, 2, 1)
            normal += 1e-12 * np.eye(places.shape[1])  # A fixed variable's steps are all zero.
            targets = systems @ changes[self._rows[places[:, 0]], :, None]
            entries[places] = np.linalg.solve(normal, targets)[..., 0]

    def _groups(self, unknown: Mask) -> Iterator[Indices]:
        """Yield the unknown entries' indices as matrices, each for rows with equally many."""
        places = np.flatnonzero(unknown)
        counts = np.bincount(self._rows[places])[self._rows[places]]
        for count in np.unique(counts).tolist():
            alike = places[counts == count].reshape(-1, count)
            yield from np.array_split(alike, 1 + alike.size * self._count // CHUNK)
