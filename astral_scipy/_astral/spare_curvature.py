"""The curvature of f, measured at the spare points around a trial.

With a gradient, the point x + d gives Hd. Without one it gives d'Hd, and x + d + e gives d'He.
The steps d are conjugate in the model B, so that a stiff direction cannot swamp a soft one.
"""

import math
import os
from typing import NamedTuple

import numpy as np
from scipy import linalg

from astral_scipy._derivatives.objective import Objective
from astral_scipy._evaluation.rounds import Answer
from astral_scipy._kernels.arithmetic import Point
from astral_scipy._requests import Points
from astral_scipy._types import Array

P=lambda k,d: float(os.environ.get(k,d))
RISE, NOISE_RISE = P('RISE',1e-7), 100.0
SHORTEST_BY_GRADIENT, SHORTEST_BY_VALUES, LONGEST = 1e-7, 1e-5, 1e-2
NEAR_BOUND = 1e-3
RESOLVED = 0.3
SOFTEST = P('SOFT',1e-2)


class Block(NamedTuple):
    """Conjugate `steps` s, one a row, with their `curvatures` s'Hs and any `products` Hs."""

    steps: Array
    curvatures: Array
    products: Array | None

    def applied_to(self, model: Array) -> Array:
        """Return the matrix nearest to the model B, in B's own norm, that agrees with the block."""
        before = self.steps @ model
        gram = before @ self.steps.T
        duals = np.linalg.solve(gram, before) if len(gram) > 1 else before / gram
        roots = np.sqrt(self.curvatures)[:, None]
        after = duals * roots if self.products is None else self.products / roots
        updated = model - before.T @ duals + after.T @ after
        return np.asarray((updated + updated.T) / 2)


class SpareCurvature:
    """One measurement around x. `recent` steps, newest first, are those that need it least."""

    def __init__(
        self, objective: Objective, model: Array, point: Point, x: Array, recent: Array, seed: int, count: int
    ) -> None:
        self._objective, self._model, self._point, self.x = objective, model, point, x
        self._recent, self._seed = recent, seed
        box, self._differences = objective.box, objective.differences
        self._sizes = box.magnitudes(x, objective.typical)
        self._below, self._above = x - box.lower, box.upper - x
        self._inward = np.where(self._below < self._above, 1.0, -1.0)
        room = np.minimum(self._below, self._above)
        slopes = point.g + model @ (x - point.x)
        self._is_inner = room > NEAR_BOUND * self._sizes
        self._is_loose = (room > 0) | (self._inward * slopes < 0) & (box.lower < box.upper)
        try:
            points = self._points(count)
        except np.linalg.LinAlgError:
            points = np.empty((0, x.size))
        self.request = Points(points if np.isfinite(points).all() else points[:0], False)

    def _points(self, count: int) -> Array:
        box, x, loose = self._objective.box, self.x, np.flatnonzero(self._is_loose)
        whole = loose.size * (loose.size + 1) // 2
        self._by_products = self._differences is None or loose.size < count < whole
        if self._by_products:
            k = count if self._differences is None else count // (loose.size + 1)
        else:
            k = (math.isqrt(8 * count + 1) - 1) // 2
            if k<loose.size*P('PART',0): k=0
        k = min(k, loose.size)
        self.is_complete = k == loose.size
        if not k:
            return np.empty((0, x.size))
        ends = np.clip(x + self._sized(self._directions(k)[:k]), box.lower, box.upper)
        self._steps = steps = ends - x
        if self._differences is None:
            return ends
        if self._by_products:
            moves = np.diag(self._inward * self._differences.forward_steps(x))[loose]
            others = np.clip(ends[:, None] + moves, box.lower, box.upper)
            self._moves = (others - ends[:, None]).sum(axis=2)
            return np.vstack([ends, *others])
        i, j = np.tril_indices(k, -1)
        return np.vstack([ends, np.clip(ends[i] + steps[j], box.lower, box.upper)])

    def _directions(self, count: int) -> Array:
        """Return a basis with d'Bd = 1 for the variables that may move, the least known first."""
        x, model = self.x, self._model
        inner, inward = np.flatnonzero(self._is_inner), self._inward
        edge = np.flatnonzero(self._is_loose & ~self._is_inner)
        directions = np.zeros((inner.size + edge.size, x.size))
        if inner.size:
            factor = np.linalg.cholesky(model[np.ix_(inner, inner)])
            known = self._recent[: max(inner.size - count, 0), inner] @ factor
            if P('RANDOM',0): known=known[:0]
            others = np.random.default_rng(self._seed).normal(size=(inner.size, inner.size))
            basis = np.linalg.qr(np.vstack([known, others]).T)[0]
            basis = np.roll(basis, -len(known), axis=1)
            directions[: inner.size, inner] = np.linalg.solve(factor.T, basis).T
        directions[inner.size + np.arange(edge.size), edge] = (inward / np.diag(model) ** 0.5)[edge]
        return directions

    def _sized(self, directions: Array) -> Array:
        """Two steps must fit in the box. Then so does the sum of any two different ones."""
        point, noise = self._point, self._objective.noise
        rise = max(RISE * abs(point.f), NOISE_RISE * noise.f_noise(point))
        relative = np.abs(directions / self._sizes).max(axis=1)
        shortest = SHORTEST_BY_GRADIENT if self._differences is None else SHORTEST_BY_VALUES
        lengths = np.clip(np.sqrt(2 * rise), shortest / relative, LONGEST / relative)
        room = np.where(directions > 0, self._above, self._below) / np.abs(2 * directions)
        fitting = room.min(axis=1, where=directions != 0, initial=np.inf)
        return np.asarray(np.minimum(lengths, fitting)[:, None] * directions)

    def blocks(self, centre: Point, answers: dict[int, Answer], model: Array) -> list[Block]:
        """Return what the answers show, with each curvature made positive."""
        if not answers:
            return []
        steps, k = self._steps, len(self._steps)
        changes, products = np.full(self.request.size, np.nan), np.full(steps.shape, np.nan)
        for row, (f, g) in answers.items():
            changes[row] = f - centre.f
            if g is not None:
                products[row] = self._objective.gradient_factor * g - centre.g
        believed = steps @ model @ steps.T
        if not self._by_products:
            measured, is_sound = self._from_values(centre, changes, believed, model)
        else:
            is_sound = np.isfinite(changes[:k])
            if self._differences is not None:
                loose, products = self._is_loose, steps @ model
                slopes = (changes[k:].reshape(k, -1) - changes[:k, None]) / self._moves
                products[:, loose] = slopes - centre.g[loose]
                errors = 2 * self._objective.noise.at(centre.f) / self._moves
                spreads = np.diag(np.linalg.pinv(model[np.ix_(loose, loose)]))
                is_sound &= errors**2 @ spreads < RESOLVED**2 * np.diag(believed)
            measured = products @ steps.T
            is_sound &= np.isfinite(products).all(axis=1)
        self.is_complete &= bool(is_sound.all())
        if not is_sound.any():
            return []
        kept = np.ix_(is_sound, is_sound)
        measured, believed = measured[kept], believed[kept]
        try:
            ratios, vectors = linalg.eigh((measured + measured.T) / 2, believed)
        except (linalg.LinAlgError, ValueError):
            return []
        steps, products = vectors.T @ steps[is_sound], vectors.T @ products[is_sound]
        curvatures = np.maximum(np.abs(ratios), SOFTEST)
        is_true = (ratios == curvatures) & self._by_products
        self.is_convex = (ratios == curvatures).all()
        if P('NEG',0): curvatures=np.where(ratios<0,np.maximum(curvatures,P('NEG',0)),curvatures)
        blocks = [
            Block(steps[is_true], curvatures[is_true], products[is_true]),
            Block(steps[~is_true], curvatures[~is_true], None),
        ]
        return [block for block in blocks if len(block.steps)]

    def _from_values(
        self, centre: Point, changes: Array, believed: Array, model: Array
    ) -> tuple[Array, Array]:
        """Return the steps' matrix d'He, with the model's entries where it was not measured."""
        steps, (i, j), objective = self._steps, np.tril_indices(len(self._steps), -1), self._objective
        k, differences = len(steps), objective.differences
        curvatures = 2 * (changes[:k] - steps @ centre.g)
        slope_errors = differences.errors()
        if not (differences.central or differences.complex_step):
            slope_errors = slope_errors + differences.forward_steps(centre.x) * np.diag(model) / 2
        errors = 4 * objective.noise.at(centre.f) + 2 * np.abs(steps) @ slope_errors
        is_sound = errors < RESOLVED * np.maximum(np.abs(curvatures), np.diag(believed))
        is_sound &= np.isfinite(curvatures)
        growth = np.sqrt(np.abs(curvatures) / np.diag(believed))
        measured = believed * growth * growth[:, None]
        mixed = changes[k:] - changes[i] - changes[j]
        measured[i, j] = measured[j, i] = np.where(np.isfinite(mixed), mixed, measured[i, j])
        np.fill_diagonal(measured, curvatures)
        self.is_complete &= bool(np.isfinite(mixed).all())
        return measured, is_sound
