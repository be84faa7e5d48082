"""Disagreements between f and its gradient: noticing them, and finding their cause."""

import math
from enum import Enum, auto

from astral_scipy._core import probes
from astral_scipy._core.objective import NOISE_MARGIN, Objective
from astral_scipy._core.tolerances import Gauge
from astral_scipy._core.types import Array
from astral_scipy._kernels import Point, Secant

# A rejection is futile if its excess over the slope, which should shrink with the step
# and so at least halve, keeps this much of its size.
FUTILE = 0.7
# Futile rejections in a row that call for an inquiry. Changes too large to be noise are
# more often a feature of f far away, so more of those are borne.
FUTILE_SMALL, FUTILE_LARGE = 2, 5
LOUDEST_NOISE = 0.01  # of f or of the progress; more is a feature of f
NOISE_SPACINGS = (1e-10, 1e-8, 1e-6, 1e-4, 1e-2)  # relative to x; the last only if f is flat


class Cause(Enum):
    NOISE = auto()  # newly measured, and recorded with the objective
    DIFFERENCES = auto()  # they can be made more accurate
    GRADIENT = auto()


class Doubts:
    def __init__(self, objective: Objective, gauge: Gauge) -> None:
        self._objective, self._gauge = objective, gauge
        self.clear()

    def clear(self) -> None:
        self._stake = 0.0  # what an error in the gradient could be hiding
        self._defect = 0.0  # the part of a change in f that the gradient did not explain
        self._witness: Array | None = None  # the point at which that was
        self._futile, self._excess, self._acquitted = 0, math.inf, False

    def accepted(self, secant: Secant, resolution: float) -> None:
        """The latest step that f can resolve decides whether there is any doubt."""
        self._futile, self._excess, self._acquitted = 0, math.inf, False
        defect = abs(secant.rise - secant.estimate)
        if defect > resolution:
            stake = defect / 2 * (defect / abs(secant.curvature or 1e-300))
            # A step that is at odds with its own slope cannot lessen a doubt.
            if stake > self._stake or defect < -secant.slope / 2:
                self._stake, self._defect, self._witness = stake, defect, secant.point.x
        elif self._witness is not None and abs(secant.rise) > resolution:
            self._stake, self._witness = 0.0, None

    def rejected(self, point: Point, x: Array, change: float, slope: float) -> bool:
        """Whether shortening the step has stopped helping."""
        resolution = self._objective.resolution(point)
        if self._acquitted or not (slope < 0 and resolution < change - slope < math.inf):
            return False
        before, self._excess = self._excess, 1 - change / slope
        small = change <= self._loudest(point)
        if self._excess < FUTILE * before:
            self._futile = 0
            return False
        self._stake, self._defect, self._witness = math.inf, change - slope, x
        # A large excess that grows is likely a plateau: noise is small, and an error steady.
        self._futile = self._futile + 1 if small or FUTILE * self._excess < before else 0
        return self._futile >= (FUTILE_SMALL if small else FUTILE_LARGE)

    def inquire(self, point: Point, may_refine: bool) -> Cause | None:
        """Spend evaluations on any doubt that matters, likeliest explanation first."""
        objective, witness, tolerance = self._objective, self._witness, self._gauge.tolerance(point)
        if witness is None or self._stake <= tolerance:
            return None
        self._stake, self._witness, self._acquitted = 0.0, None, True
        faint = self._futile and self._defect < probes.SIGNAL * tolerance
        if (faint or not objective.exact) and self._finds_noise(point, witness, thorough=False):
            return Cause.NOISE
        if may_refine:
            return Cause.DIFFERENCES
        if objective.exact and probes.gradient_agrees(objective, point, witness, tolerance):
            return None
        if self._finds_noise(point, witness, thorough=True):
            return Cause.NOISE
        return Cause.GRADIENT if objective.exact else None

    def _loudest(self, point: Point) -> float:
        return LOUDEST_NOISE * max(abs(point.f), self._gauge.progress(point))

    def _finds_noise(self, point: Point, witness: Array, thorough: bool) -> bool:
        """Look at the finest spacing that f resolves or, if thorough, at coarser ones too."""
        known, loudest = self._objective.resolution(point) / NOISE_MARGIN, self._loudest(point)
        for spacing in NOISE_SPACINGS:
            noise = probes.noise_level(self._objective, point, witness, spacing, loudest)
            if noise is not None and noise > 2 * known:
                self._objective.sampler.record_noise(noise, point.f)
                return True
            if noise is not None and (not thorough or spacing == NOISE_SPACINGS[-2]):
                break
        return False
