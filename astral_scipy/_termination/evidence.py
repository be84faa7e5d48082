"""What the steps show, at no cost, of a fault in f. It is for the checks to find the cause."""

from cython import bint
from cython.cimports.libc.math import INFINITY

from astral_scipy._derivatives.noise import LOUDEST
from astral_scipy._derivatives.objective import Objective
from astral_scipy._kernels.arithmetic import Point, Secant
from astral_scipy._termination.tolerances import Tolerances
from astral_scipy._types import Array

# A rejected step's change in f, relative to its slope, should at least halve as the step
# is shortened. Shortening is futile if this much of it remains.
FUTILE = 0.7
FUTILE_REJECTIONS = 5  # in a row, call for a diagnosis; fewer may be a feature of f far away

SHORT_STEP = 1e-2  # relative to each variable
KINKED_MISFIT = 0.05  # to a quadratic; a kink's is anything up to 1
# The least jump in the slope that counts, over a variable's size and in tolerances. Errors in
# the gradient make smaller ones, and little is lost by ignoring so slight a kink.
SHARP = 1e5
FADED = 1e-3  # of the jump: a gradient this small has left the kink behind
# How far the step must shrink to call for a check at the end of a run, to call for one in
# mid-run, and to need no check at all.
NOTABLE, SUSPECT, CERTAIN = 10.0, 100.0, 1e5


def hidden_gain(secant: Secant) -> float:
    """Along a step s, the change in f should be (g + g+)'s / 2. If it is off by d, the gradient's
    error could hide a gain of d^2 / (2 s'y).
    """
    defect = abs(secant.rise - secant.estimate)
    return defect / 2 * (defect / abs(secant.curvature))


def is_inconsistent(secant: Secant, resolution: float) -> bool:
    """Whether the change in f lies outside the slopes at both ends, as no kink's does."""
    return abs(secant.rise - secant.estimate) > abs(secant.curvature) / 2 + resolution


def hints_at_noise(objective: Objective, secant: Secant, resolution: float) -> bool:
    """Whether differences seem to hold noise that is not yet known. They lead downhill for many
    steps all the same, but slowly.
    """
    if objective.exact or objective.noise.is_known() or not is_inconsistent(secant, resolution):
        return False
    return secant.relative_length(objective.box, objective.typical) <= SHORT_STEP


class Mismatch:
    """Evidence that f and its gradient disagree."""

    def __init__(self) -> None:
        self.where: Array | None = None  # the far end of the step that showed it
        self.hidden_gain = 0.0
        self.futile = 0  # rejections in a row
        self.excess: float = INFINITY  # of the latest rejected change over its slope, relatively
        self.diagnosed = False  # whether the rejections at this point have been looked into

    def mark_diagnosed(self) -> None:
        self.where, self.hidden_gain, self.diagnosed = None, 0, True

    def accepted(self, secant: Secant, resolution: float) -> None:
        """The latest step that f can resolve decides whether there is a mismatch."""
        defect = abs(secant.rise - secant.estimate)
        hidden = hidden_gain(secant)
        self.futile, self.excess, self.diagnosed = 0, INFINITY, False
        plausible: bint = defect < -secant.slope / 2
        if plausible and secant.trial.is_vertex():  # a small error cannot release a variable
            self.where, self.hidden_gain = None, 0
        elif defect > resolution:
            # A step that is at odds with its own slope cannot lessen a mismatch.
            if hidden > self.hidden_gain or plausible:
                self.where, self.hidden_gain = secant.point.x, hidden
        elif abs(secant.rise) > resolution:
            self.where, self.hidden_gain = None, 0

    def rejected(
        self, x: Array, change: float, slope: float, resolution: float, extent: float
    ) -> bool:
        """Whether shortening the step has stopped helping."""
        if self.diagnosed or not (slope < 0 and resolution < change - slope < INFINITY):
            return False
        before, self.excess = self.excess, 1 - change / slope
        if self.excess < FUTILE * before:
            self.futile = 0
            return False
        self.where, self.hidden_gain = x, INFINITY
        # A large excess that grows is likely a plateau: noise is small, and an error steady.
        small = change <= LOUDEST * extent
        self.futile = self.futile + 1 if small or FUTILE * self.excess < before else 0
        return self.futile >= FUTILE_REJECTIONS


class KinkEvidence:
    """Evidence of a kink: a gradient that jumps as far while the step shrinks.

    It follows the short steps along which f is far from quadratic, which a smooth f never is.
    """

    def __init__(self) -> None:
        self.latest: tuple[Array, Array] | None = None  # the ends of the latest such step
        self.jump = 0.0  # in the gradient, over that step
        self.first_length = self.first_jump = 0.0  # of the one with the least jump for its length
        self.shrinking = 0.0  # the most since that one, less any fall in the jump
        self.checked = 0.0  # the same, at the latest check

    def note(self, objective: Objective, secant: Secant, tolerances: Tolerances) -> None:
        defect, curvature = abs(secant.rise - secant.estimate), abs(secant.curvature)
        resolution = objective.noise.resolution(secant.point)
        if not (2 * defect > KINKED_MISFIT * curvature and defect > resolution):
            return
        length = secant.relative_length(objective.box, objective.typical)
        if length > SHORT_STEP:
            return
        if curvature <= SHARP * tolerances.f_tolerance(secant.point) * length:
            return
        self.latest, self.jump = (secant.point.x, secant.trial.x), secant.largest_change
        if not self.jump * self.first_length > self.first_jump * length:
            self.first_length, self.first_jump = length, self.jump
        shrinking = self.first_length / length * min(self.jump / self.first_jump, 1)
        self.shrinking = max(self.shrinking, shrinking)

    def take_step(self, point: Point) -> tuple[Array, Array] | None:
        """The ends of the latest such step, if it is unchecked and still matters here."""
        latest = self.latest if self.is_notable(point) else None
        self.latest, self.checked = None, self.shrinking
        return latest

    def is_notable(self, point: Point) -> bool:
        return self.latest is not None and self.shrinking >= NOTABLE and self.persists(point)

    def was_notable(self) -> bool:
        return self.shrinking >= NOTABLE

    def is_alarming(self, point: Point) -> bool:
        return self.shrinking > SUSPECT * max(self.checked, 1) and self.is_notable(point)

    def is_certain(self, point: Point) -> bool:
        return self.shrinking >= CERTAIN and self.persists(point)

    def persists(self, point: Point) -> bool:
        return point.has_slope_over(FADED * self.jump)
