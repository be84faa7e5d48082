"""How far the values of f can be trusted."""

from cython import bint
from cython.cimports.libc.float import DBL_EPSILON, FLT_EPSILON

from astral_scipy._kernels.arithmetic import Point

NOISE_MARGIN = 8.0  # changes in f are trusted beyond this many times its noise ...
ROUND_OFF = 1e-13  # ... and beyond this relative error, which a sum of many terms can reach
LOUDEST = 0.01  # the most noise, relative to f; more is a feature of f
# A rise this many times what can be explained is a stand-in for "undefined", such as 1e10.
STAND_IN = 1e3


def is_stand_in(change: float, explained: float) -> bool:
    return change > STAND_IN * explained


class Noise:
    def __init__(self) -> None:
        self.precision: float = DBL_EPSILON  # of the arithmetic in f
        self.measured = self.measured_f = 0.0
        self.known = False  # whether there is more noise than double precision explains

    def at(self, f: float) -> float:
        """The error in a value near f.

        Measured noise is assumed to shrink with f, as round-off does. If it does not, it
        is measured again; the opposite mistake would end the run too soon.
        """
        size = abs(f)
        shrink = size / self.measured_f if size < self.measured_f else 1.0
        return self.precision * size + self.measured * shrink

    def resolution(self, point: Point) -> float:
        """The least change in f, near this point, that is sure to be real."""
        rounding = ROUND_OFF * abs(point.f) + self.precision * point.sensitivity
        return rounding + NOISE_MARGIN * self.at(point.f) if self.known else rounding

    def record(self, noise: float, point: Point) -> bool:
        """Take in a measurement. Return whether it is well above what was assumed."""
        if noise <= 2 * self.resolution(point) / NOISE_MARGIN:
            return False
        self.assume(noise, point.f)
        return True

    def assume(self, noise: float, f: float) -> None:
        self.measured, self.measured_f, self.known = noise, abs(f), True

    def set_precision(self, single: bint) -> None:
        self.precision = FLT_EPSILON if single else DBL_EPSILON
        self.known |= single
