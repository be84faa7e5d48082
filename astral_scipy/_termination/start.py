"""The start of a run: its first point, and the length of its first step."""

import numpy as np
from cython.cimports.libc.math import INFINITY, NAN, isfinite

from astral_scipy._derivatives.objective import Objective
from astral_scipy._kernels.arithmetic import Box, Point
from astral_scipy._requests import Value
from astral_scipy._status import Status, Stop
from astral_scipy._types import Array, Asking

# A start close to zero may not show the size of x. The first step is then made long
# enough to change f by this fraction, though no longer than 1.
VISIBLE_CHANGE = 1e-3
# A step of a variable's whole size would put it on zero, where many functions have a pole
# or, by symmetry, a stationary point that is no minimum.
SHORT_OF_ZERO = 0.93


class Scaling:
    """The units in which a method measures its steps, `box.scale`, and its first step in them."""

    def __init__(self, box: Box, first_length: float) -> None:
        self.box, self.first_length = box, first_length

    def first_curvature(self, point: Point) -> float:
        """In scaled variables, the curvature that gives a gradient step the first length."""
        curvature = point.steepest(self.box) / self.first_length
        return curvature if 0 < curvature < INFINITY else 1.0


class Start:
    """`first_length` is the first step's, in units of the box's scale; 0 leaves it to us."""

    def __init__(self, objective: Objective, x: Array, first_length: float) -> None:
        self.objective, self.x, self.first_length = objective, x, first_length
        self.f: float = NAN
        self.g: Array | None = None

    def evaluate(self, defer_central: bool = False) -> Asking[Point]:
        """The first point. If the run cannot start there, `known` has what was found."""
        self.f = yield Value(self.x)
        if not isfinite(self.f):
            raise Stop(Status.NONFINITE_START)
        point: Point = yield from self.objective.point(self.x, self.f, None, defer_central)
        if not point.finite:
            point = yield from self.objective.refined(point)
        if not point.finite:
            self.g = point.g
            raise Stop(Status.NONFINITE_GRADIENT)
        self.x = None  # type: ignore[assignment]  # a large problem needs its storage again
        return point

    def known(self) -> Point:
        box = self.objective.box
        return box.point(self.x, self.f, np.full(box.n, NAN) if self.g is None else self.g)

    def scaling(self, point: Point) -> Scaling:
        return Scaling(self.objective.box, self.first_length or self.natural_length(point))

    def natural_length(self, point: Point) -> float:
        """A first step about as long as the variables that it will move most."""
        box = self.objective.box
        steepest = point.steepest(box)
        if not steepest:
            return 1.0
        length = point.steepest(box.rescaled(self.objective.typical)) / steepest
        if length < 1:
            length = max(length, min(VISIBLE_CHANGE * abs(point.f) / steepest, 1.0))
        length = min(SHORT_OF_ZERO * length, box.widest())
        return length or 1.0
