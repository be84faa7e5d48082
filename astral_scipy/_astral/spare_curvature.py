"""The curvature of f, measured at spare points around a trial x.

A gradient at x + d gives the product Hd. Without one, a product takes a value for each variable,
while f(x + d) gives d'Hd and f(x + d + e) gives d'He. The steps d are conjugate in the model B, so
that a stiff direction cannot swamp a soft one.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from astral_scipy._derivatives.objective import Objective
from astral_scipy._evaluation.rounds import Answer
from astral_scipy._kernels.arithmetic import Point
from astral_scipy._requests import Points
from astral_scipy._types import Array, Mask

# By the model, a step raises f by this fraction of itself, or by this many times f_noise. Both
# round-off and third derivatives then leave about three digits of the curvature.
RISE, NOISE_RISE = 1e-7, 100.0
# These limit a step's largest move, relative to its variable. A step whose slope comes from a
# forward difference must be far longer than that difference.
SHORTEST_BY_GRADIENT, SHORTEST_BY_VALUES, LONGEST = 1e-7, 1e-5, 1e-2
NEAR_BOUND = 1e-3  # A variable within this fraction of its size from a bound moves alone.
RESOLVED = 0.3  # A curvature whose error may exceed this fraction is dropped.
CLEAR = 8.0  # A quantity of this many times its error is not mere error.
SOFTEST = 0.01  # One measurement lowers the model's curvature to no less than this fraction.


class Block(NamedTuple):
    """Conjugate `steps` s, one a row, with their `curvatures` s'Hs and any `products` Hs."""

    steps: Array
    curvatures: Array
    products: Array | None

    def applied_to(self, model: Array) -> Array:
        """Return the block BFGS update, B - BS' inv(SBS') SB + Y' inv(SY') Y.

        Without products, Y is BS' times the small matrix that gives these curvatures.
        """
        before = self.steps @ model
        duals = np.linalg.solve(before @ self.steps.T, before)
        roots = np.sqrt(self.curvatures)[:, None]
        after = duals * roots if self.products is None else self.products / roots
        updated = model - before.T @ duals + after.T @ after
        return np.asarray((updated + updated.T) / 2)


class Surroundings(NamedTuple):
    """What is known before a step from `point`. The `recent` steps were measured, newest first."""

    objective: Objective
    point: Point
    model: Array
    recent: Array


class SpareCurvature:
    """One measurement around x, at the points of `request`. There are at most `count` of them."""

    def __init__(self, known: Surroundings, x: Array, count: int) -> None:
        self._known, self.x, self._objective = known, x, known.objective
        box, self._differences = known.objective.box, known.objective.differences
        self._sizes = box.magnitudes(x, known.objective.typical)
        self._below, self._above = x - box.lower, box.upper - x
        self._inward = np.where(self._below < self._above, 1.0, -1.0)
        room = np.minimum(self._below, self._above)
        slopes = known.point.g + known.model @ (x - known.point.x)
        self._is_inner = room > NEAR_BOUND * self._sizes
        self._is_loose = (room > 0) | ((self._inward * slopes < 0) & (box.lower < box.upper))
        loose = int(self._is_loose.sum())
        # Values serve best for the whole Hessian, then for products, and else for a small block.
        self._by_products = self._differences is None or loose < count < loose * (loose + 1) // 2
        if self._by_products:
            k = count if self._differences is None else count // (loose + 1)
        else:
            k = (math.isqrt(8 * count + 1) - 1) // 2
        self.is_whole = k >= loose
        try:
            points = self._points(min(k, loose)) if k and loose else np.empty((0, x.size))
        except np.linalg.LinAlgError:  # Round-off has left the model indefinite.
            points = np.empty((0, x.size))
        self.request = Points(points if np.isfinite(points).all() else points[:0], False)

    def _points(self, k: int) -> Array:
        box, x = self._objective.box, self.x
        ends = np.clip(x + self._sized(self._directions(k)), box.lower, box.upper)
        self._steps = ends - x
        if self._differences is None:
            return ends
        if self._by_products:
            moves = np.diag(self._inward * self._differences.forward_steps(x))[self._is_loose]
            others = np.clip(ends[:, None] + moves, box.lower, box.upper)
            self._moves = (others - ends[:, None]).sum(axis=2)
            return np.vstack([ends, *others])
        i, j = np.tril_indices(k, -1)
        return np.vstack([ends, np.clip(ends[i] + self._steps[j], box.lower, box.upper)])

    def _directions(self, k: int) -> Array:
        """Return k directions with d'Bd = 1, conjugate to as many recent steps as can be.

        On a quadratic, an update along those keeps what the recent steps have taught.
        """
        model = self._known.model
        inner = np.flatnonzero(self._is_inner)
        edge = np.flatnonzero(self._is_loose & ~self._is_inner)[: max(k - inner.size, 0)]
        directions, mixed = np.zeros((k, self.x.size)), k - edge.size
        if mixed:
            factor = np.linalg.cholesky(model[np.ix_(inner, inner)])
            recent = self._known.recent[: inner.size - mixed, inner] @ factor
            others = np.random.default_rng(len(recent)).normal(size=(mixed, inner.size))
            basis = np.linalg.qr(np.vstack([recent, others]).T)[0][:, len(recent) :]
            directions[:mixed, inner] = np.linalg.solve(factor.T, basis).T
        directions[np.arange(mixed, k), edge] = (self._inward / np.sqrt(np.diag(model)))[edge]
        return directions

    def _sized(self, directions: Array) -> Array:
        """Two steps must fit in the box. Then so does the sum of any two different ones."""
        point, noise = self._known.point, self._objective.noise
        rise = max(RISE * abs(point.f), NOISE_RISE * noise.f_noise(point))
        relative = np.abs(directions / self._sizes).max(axis=1)
        shortest = SHORTEST_BY_GRADIENT if self._differences is None else SHORTEST_BY_VALUES
        lengths = np.clip(math.sqrt(2 * rise), shortest / relative, LONGEST / relative)
        room = np.where(directions > 0, self._above, self._below) / np.abs(2 * directions)
        fitting = room.min(axis=1, where=directions != 0, initial=np.inf)
        return np.asarray(np.minimum(lengths, fitting)[:, None] * directions)

    def shows_curvature(self, centre: Answer, answers: dict[int, Answer]) -> bool:
        """Whether f is clearly not linear here. This needs no differenced gradient at x."""
        if not answers or (self._by_products and self._differences is not None):
            return False
        (f, g), k = centre, len(self._steps)
        changes, gradients = self._unpacked(f, answers)
        if g is None:
            i, j = np.tril_indices(k, -1)
            bends = changes[k:] - changes[i] - changes[j]
        else:
            bends = self._smooth_curvatures(changes, g, gradients - g)
        return bool(np.any(np.abs(bends) > self._objective.noise.f_noise(self._known.point)))

    def blocks(self, centre: Point, answers: dict[int, Answer], model: Array) -> list[Block]:
        """Return what the answers show at `centre`, the point x, with each curvature positive."""
        if not answers:
            return []
        steps, (changes, gradients) = self._steps, self._unpacked(centre.f, answers)
        believed = steps @ model @ steps.T
        if self._differences is None:
            products = gradients - centre.g
            is_sound = np.isfinite(self._smooth_curvatures(changes, centre.g, products))
            measured, errors = products @ steps.T, np.zeros(len(steps))
        else:
            if self._by_products:
                products, errors = self._differenced_products(centre, changes, model)
                measured = products @ steps.T
            else:
                measured, errors = self._second_differences(centre, changes, believed, model)
            curvatures = np.abs(np.diag(measured))
            is_sound = errors < RESOLVED * np.maximum(curvatures, np.diag(believed))
            is_sound &= np.isfinite(curvatures)
        # Between kinks f may be linear, which says nothing of its curvature over a step.
        if not np.any(is_sound & (np.abs(np.diag(measured)) > CLEAR * errors)):
            return []
        kept = np.ix_(is_sound, is_sound)
        try:
            ratios, vectors = linalg.eigh((measured + measured.T)[kept] / 2, believed[kept])
        except (linalg.LinAlgError, ValueError):
            return []
        # A negative curvature shows no minimum to aim at. If it softened the model, the steps would
        # run far along it, often to another basin than the serial run's.
        curvatures = np.maximum(np.abs(ratios), np.where(ratios < 0, 1, SOFTEST))
        steps = vectors.T @ steps[is_sound]
        is_true: Mask = ratios == curvatures
        if self._by_products:
            products = vectors.T @ products[is_sound]
        elif self.is_whole and is_sound.all() and is_true.all():
            products = steps @ Block(steps, curvatures, None).applied_to(model)
        else:
            return [Block(steps, curvatures, None)]
        blocks = [
            Block(steps[is_true], curvatures[is_true], products[is_true]),
            Block(steps[~is_true], curvatures[~is_true], None),
        ]
        return [block for block in blocks if len(block.steps)]

    def _unpacked(self, f: float, answers: dict[int, Answer]) -> tuple[Array, Array]:
        """Return the changes in f and the gradients, which are NaN where none is known."""
        changes, gradients = np.full(self.request.size, np.nan), np.full(self._steps.shape, np.nan)
        for row, (value, g) in answers.items():
            changes[row] = value - f
            if g is not None:
                gradients[row] = self._objective.gradient_factor * g
        return changes, gradients

    def _smooth_curvatures(self, changes: Array, g: Array, products: Array) -> Array:
        """Return d'Hd from the gradients, or NaN where the values disagree, as across a kink."""
        curvatures = np.sum(products * self._steps, axis=1)
        misfits = np.abs(2 * (changes - self._steps @ g) - curvatures)
        f_noise = self._objective.noise.f_noise(self._known.point)
        allowed = RESOLVED * np.abs(curvatures) + CLEAR * f_noise
        return np.where(np.isfinite(misfits) & (misfits <= allowed), curvatures, np.nan)

    def _differenced_products(
        self, centre: Point, changes: Array, model: Array
    ) -> tuple[Array, Array]:
        """Return Hd, with the model's entries for held variables, and its error as a curvature."""
        steps, loose, k = self._steps, self._is_loose, len(self._steps)
        products = steps @ model
        believed = np.sum(products * steps, axis=1)
        slopes = (changes[k:].reshape(k, -1) - changes[:k, None]) / self._moves
        products[:, loose] = slopes - centre.g[loose]
        errors = 2 * self._objective.noise.at(centre.f) / self._moves
        spreads = np.diag(np.linalg.inv(model[np.ix_(loose, loose)]))
        return products, np.sqrt(errors**2 @ spreads * believed)

    def _second_differences(
        self, centre: Point, changes: Array, believed: Array, model: Array
    ) -> tuple[Array, Array]:
        """Return the steps' matrix d'He, and the errors of its diagonal."""
        steps, differences, k = self._steps, self._differences, len(self._steps)
        assert differences is not None
        (i, j), measured = np.tril_indices(k, -1), np.diag(2 * (changes[:k] - steps @ centre.g))
        mixed = changes[k:] - changes[i] - changes[j]
        self.is_whole &= bool(np.isfinite(mixed).all())
        measured[i, j] = measured[j, i] = np.where(np.isfinite(mixed), mixed, believed[i, j])
        slope_errors = differences.errors()
        if not (differences.central or differences.complex_step):
            slope_errors = slope_errors + differences.forward_steps(centre.x) * np.diag(model) / 2
        return measured, 4 * self._objective.noise.at(centre.f) + 2 * np.abs(steps) @ slope_errors
