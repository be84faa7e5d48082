"""The start of a run: its first point, and the length of its first step."""

import numpy as np
from cython.cimports.libc.math import INFINITY, NAN, isfinite

from astral_scipy._derivatives.directions import SHORT_OF_ZERO
from astral_scipy._derivatives.objective import Objective
from astral_scipy._iteration.state import NEARLY_SOLVED
from astral_scipy._kernels.arithmetic import Box, Point
from astral_scipy._requests import Value
from astral_scipy._run.units import units_shown_by
from astral_scipy._status import Status, Stop
from astral_scipy._types import Array, Asking

# A start close to zero may not show the size of x. Its steps are then made long enough to change f
# by this fraction, and by this many times its noise, though no longer than 1.
VISIBLE_CHANGE, VISIBLE_IN_NOISE = 1e-3, 100.0
# The first trial is at least this fraction of x, so that the change in the gradient has digits.
SHORTEST_TRIAL = 1e-5
BEYOND_ESTIMATE = 4.0  # The first step is at most this many times Fletcher's estimate.


class Scaling:
    """The units in which a method measures its steps, `box.scale`, and three lengths in them:
    the size of x, the `distance` to the minimum if that seems less, and the `first_trial`.
    """

    def __init__(self, box: Box, length: float) -> None:
        self.box, self.length = box, length
        self.distance = self.first_trial = length

    def first_curvature(self, point: Point) -> float:
        """Return the curvature, in scaled variables, that makes a gradient step the first trial."""
        curvature = point.steepest(self.box) / self.first_trial
        return curvature if 0 < curvature < INFINITY else 1.0


class Start:
    """`first_length` is the first step's, in units of the box's scale; 0 leaves it to us."""

    def __init__(self, objective: Objective, x: Array, first_length: float) -> None:
        self.objective, self.x, self.first_length = objective, x, first_length
        self.f: float = NAN
        self.g: Array | None = None
        self.box: Box | None = None  # This has the units that the start shows.

    def evaluate(self) -> Asking[Point]:
        """Return the first point. If the run cannot start there, `known` has what was found."""
        self.f = yield Value(self.x)
        if not isfinite(self.f):
            raise Stop(Status.NONFINITE_START)
        # At a solution, forward differences are lost in the noise and need no refining.
        point: Point = yield from self.objective.point(self.x, self.f, None, True)
        if not point.finite:
            point = yield from self.objective.refined(point)
        if not point.finite:
            self.g = point.g
            raise Stop(Status.NONFINITE_GRADIENT)
        self.x = None  # type: ignore[assignment]  # A large problem needs this storage again.
        return point

    def known(self) -> Point:
        box = self.objective.box
        return box.point(self.x, self.f, np.full(box.n, NAN) if self.g is None else self.g)

    def scaling(self, point: Point) -> Scaling:
        box = self.objective.box
        if self.first_length:
            return Scaling(box, self.first_length)
        if self.box is None:
            units = units_shown_by(point, self.objective.typical)
            self.box = box if units is None else box.rescaled(units)
        steepest = point.steepest(self.box)
        if not 0 < steepest < INFINITY:
            return Scaling(self.box, 1.0)
        noise = self.objective.noise.at(point.f)
        visible = max(VISIBLE_CHANGE * abs(point.f), VISIBLE_IN_NOISE * noise) / steepest
        length = self.natural_length(point, steepest, visible)
        scaling, shortest = Scaling(self.box, length), SHORTEST_TRIAL * length
        # If f curves by about its own size as x moves by its own, the relative distance to the
        # minimum is the scaled gradient over |f|.
        scaled_gradient = self.objective.scaled_gradient_norm(point)
        if scaled_gradient < NEARLY_SOLVED * abs(point.f):
            scaling.distance = max(length * scaled_gradient / abs(point.f), shortest)
        # L-BFGS-B's step of norm 1 does not depend on where the origin is.
        trial = max(1 / point.gradient_norm(self.box), shortest)
        longest = max(self.fletcher_length(point, steepest), shortest)
        scaling.first_trial = min(trial, scaling.distance, longest)
        return scaling

    def fletcher_length(self, point: Point, steepest: float) -> float:
        """Return the longest first step, by Fletcher's estimate of the distance to the minimum.

        If the least f is zero, a parabola with the present slope has it at 2 f / |slope|. A step
        far beyond that can leap to where a model is 0, which may well beat the start.
        """
        assert self.box is not None
        norm = point.gradient_norm(self.box)
        return BEYOND_ESTIMATE * 2 * point.f / steepest / norm / norm if point.f > 0 else INFINITY

    def natural_length(self, point: Point, steepest: float, visible: float) -> float:
        """Return about the size of the variables that a gradient step moves most."""
        assert self.box is not None
        length = point.steepest(self.box.rescaled(self.objective.typical)) / steepest
        if length < 1:
            length = max(length, min(visible, 1.0))
        return min(SHORT_OF_ZERO * length, self.box.widest()) or 1.0
