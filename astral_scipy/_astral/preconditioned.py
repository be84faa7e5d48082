"""The model that starts from the user's guess at the inverse Hessian, `hess_inv0`."""

import math
from typing import Any, cast

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from astral_scipy._arrays import Converter, real_array
from astral_scipy._kernels.arithmetic import Box, Point, QuasiNewton, Secant
from astral_scipy._quiet import PlainCalls, quietly
from astral_scipy._status import Status, Stop
from astral_scipy._types import Array, Step

# A step is shortened until clipping it to the box leaves this much of its slope. One that
# pins too many variables is costly, for they come free only at the edge of the free set.
KEPT_SLOPE, SHORTENINGS = 0.85, 30
# If the gradient has not fallen by this factor in a turn of steps, the other model gets a
# trial. The one that gains more for each step then gets a turn that is twice as long.
FIRST_TURN, TRIAL, GOOD_FALL = 20, 5, 0.1
# Conjugate gradients correct a product for the binding set. They stop once two steps together
# change v'Mv by less than a tolerance, which is looser if only that number is needed.
DIRECTION_TOLERANCE, SCALE_TOLERANCE = 0.01, 0.1
# On a large binding set they converge slowly, and the first steps give most of the saving. So the
# steps times the size of that set stay within a budget, and the steps within these limits.
CORRECTION_BUDGET, LEAST_CORRECTIONS, MOST_CORRECTIONS = 20_000, 2, 40


def read_guess(given: Any, n: int) -> Any:
    """A matrix or an operator, checked as far as that costs no product."""
    guess: Any
    entries: Any
    diagonal: Any
    if isinstance(given, LinearOperator):
        guess, entries, diagonal = given, np.ones(1), np.ones(1)
    elif sparse.issparse(given):
        guess = sparse.csr_array(cast(Any, given))
        entries, diagonal = real_array(guess.data, "hess_inv0"), guess.diagonal()
    else:
        guess = entries = real_array(given, "hess_inv0")
        diagonal = guess.diagonal() if guess.ndim == 2 else guess
    if guess.shape not in ((n,), (n, n)):
        raise ValueError(f"`hess_inv0` must have shape ({n},) or {n, n}, not {guess.shape}.")
    if not (np.isfinite(entries).all() and np.all(diagonal > 0)):
        raise ValueError("`hess_inv0` must be finite and positive definite.")
    return sparse.diags_array(guess) if guess.shape == (n,) else guess


class Preconditioned(QuasiNewton):
    """L-BFGS on the free set, from a multiple of the inverse of inv(M)'s block on that set.

    The plain model is kept up beside it, on the same pairs, in case M is a bad guess.
    """

    def __init__(self, guess: Any, n: int, memory: int, interior: bool) -> None:
        super().__init__(n, memory, interior)
        self.matrix.widen()  # NumPy does its products
        self._guess, self._call, self._vector = guess, PlainCalls(), Converter("hess_inv0").vector
        self._aimed: tuple[Point, Array] | None = None  # kept while trials are rejected
        self._race = Race()
        self._first_curvature = math.nan

    def reset(self, box: Box, curvature: float) -> None:
        super().reset(box, curvature)
        if self._aimed is not None:  # its steps have ended short of a minimum
            self._race.concede()
        self._first_curvature, self._aimed = curvature, None

    def learn(self, secant: Secant, change: float, predicted: float, accepted: bool) -> None:
        super().learn(secant, change, predicted, accepted)
        if accepted:
            self._race.record(-change, secant.trial.optimality)

    @quietly
    def step(self, box: Box, point: Point, radius: float, approach: float) -> Step:
        if self._race.guess_leads:
            if self._aimed is None or self._aimed[0] is not point:
                self._aimed = point, self._direction(box, point)
            direction = self._aimed[1]
            slope = float(point.g @ direction)
            t = min(1.0, radius / float(np.abs(direction / box.scale).max() or np.nan))
            room = approach * (box.lower - point.x), approach * (box.upper - point.x)
            for _ in range(SHORTENINGS if slope < 0 else 0):
                x, length = box.move(point, np.clip(t * direction, *room))
                if (kept := point.slope_to(x)) <= KEPT_SLOPE * t * slope:
                    return x, length, kept * (1 - t / 2)
                t /= 2
        return super().step(box, point, radius, approach)

    def _direction(self, box: Box, point: Point) -> Array:
        """Nocedal's two-loop recursion. It applies the guess twice: once for its scale."""
        free, q = point.free.astype(float), point.g * point.free
        pairs = []
        for s, y in zip(*(rows[::-1] for rows in self.matrix.pairs()), strict=True):
            if (sy := float((s * free) @ y)) > 0:
                pairs.append((s, y, sy, along := float(s @ q) / sy))
                q -= along * y * free
        r = self._product_on_free_set(q, free, DIRECTION_TOLERANCE)
        if pairs:
            _, y, sy, _ = pairs[0]
            r *= sy / (self._product_on_free_set(y * free, free, SCALE_TOLERANCE) @ y)
        else:
            r *= point.steepest(box) / self._first_curvature / np.abs(r / box.scale).max()
        for s, y, sy, along in reversed(pairs):
            r += (along - float(y @ r) / sy) * s * free
        return np.asarray(-r)

    def _product_on_free_set(self, v: Array, free: Array, tolerance: float) -> Array:
        """Return (M_FF - M_FB inv(M_BB) M_BF) v, for the free set F and the binding set B.

        That Schur complement is the inverse of inv(M)'s block on F. M_FF alone would let the
        binding variables give way, and overstate the step beside them. Conjugate gradients find
        the force u on B for which M (v - u) is zero on B.
        """
        product = self._product(v)
        binding = np.flatnonzero(free == 0)
        unit = float(np.abs(product[binding]).max(initial=0))  # Squares of M v could overflow.
        if not 0 < unit < math.inf:
            return product * free
        affordable = max(CORRECTION_BUDGET // binding.size, LEAST_CORRECTIONS)
        force, energy = np.zeros(v.size), float(v @ product)
        last_square = last_fall = math.inf
        for _ in range(min(affordable, MOST_CORRECTIONS)):
            residual = product[binding] / unit
            if not (square := float(residual @ residual)) > 0:
                break
            force[binding] = residual + square / last_square * force[binding]
            response = self._product(force)
            length = unit * square / float(force @ response)
            fall = length * unit * square
            if not fall < energy:  # Only round-off or an unsymmetric M can do this.
                break
            product, energy = product - length * response, energy - fall
            if fall + last_fall < tolerance * energy:
                break
            last_square, last_fall = square, fall
        return product * free

    def _product(self, v: Array) -> Array:
        """M v, for a v scaled so that the units of M and of f cannot overflow together."""
        size = float(np.abs(v).max())
        if not 0 < size < math.inf:
            return v.copy()
        product = self._vector(self._call(self._guess.__matmul__, v / size), v.size)
        if not 0 < product @ (v / size) < math.inf:
            raise Stop(Status.BAD_GUESS)
        return product * size


class Race:
    """Which of the two models steps. A bad guess costs a first turn, and a trial now and then."""

    def __init__(self) -> None:
        self.guess_leads = True
        self._turn = self._left = FIRST_TURN
        self._gains: list[float] = []
        self._rival_gain: float | None = None  # during a trial: what the other model last gained
        self._optimality = math.nan  # at the start of the turn

    def concede(self) -> None:
        self.guess_leads, self._rival_gain, self._left = False, None, self._turn

    def record(self, gain: float, optimality: float) -> None:
        if not self._gains:
            self._optimality = optimality
        self._gains.append(gain)
        self._left -= 1
        if self._left > 0:
            return
        recent, self._gains = sum(self._gains[-TRIAL:]), []
        if self._rival_gain is not None:
            self.guess_leads ^= recent < self._rival_gain
            self._rival_gain, self._turn = None, 2 * self._turn
        elif not optimality <= GOOD_FALL * self._optimality:
            self.guess_leads, self._rival_gain = not self.guess_leads, recent
        self._left = self._turn if self._rival_gain is None else TRIAL
