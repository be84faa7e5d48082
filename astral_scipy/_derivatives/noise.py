"""How far the values of f can be trusted."""

import cython
from cython.cimports.libc.float import DBL_EPSILON, DBL_MIN, FLT_EPSILON
from cython.cimports.libc.math import INFINITY, floor, fmod, isfinite, logb, rint

from astral_scipy._kernels.arithmetic import Point

if not cython.compiled:
    from astral_scipy._kernels.arithmetic import lowest_bit

# A change in f is trusted beyond NOISE_MARGIN times its noise, plus ROUND_OFF * |f|. A sum of many
# terms can reach that relative error.
NOISE_MARGIN = 8.0
ROUND_OFF = 1e-13
# Noise is at most this fraction of |f|. A larger irregularity is a feature of f.
MAX_RELATIVE_NOISE = 0.01
# If f rises by this many times what can be explained, its value is a penalty that means
# "undefined", such as 1e10.
PENALTY_RISE = 1e3
# A value is coarse if its last nonzero bit or digit is at least this fraction of it. That happens
# by chance once in a thousand times.
COARSE = 1e3 * DBL_EPSILON
# A value that needs no more significant digits than this is about as rare.
FEW_DECIMALS = 12
# This many coarse values in a row show rounding. Fewer may be constants, such as a cap on f.
CONCLUSIVE = 3
# Noise is measured again once |f| has fallen to this fraction of where it was measured.
OUTDATED = 0.25
# Entry LARGEST_DECADE + k is the double nearest to 10^k. Python's parser rounds correctly on every
# platform, whereas the last bits of `pow` and `log10` depend on the C library.
LARGEST_DECADE = 308
POWERS_OF_TEN = [float(f"1e{k}") for k in range(-LARGEST_DECADE, LARGEST_DECADE + 1)]
LOG10_OF_2 = 0.30102999566398120


def is_penalty_value(change: float, explained: float) -> bool:
    return change > PENALTY_RISE * explained


def last_decimal(value: float) -> float:
    """Return the place of the last digit, as 0.01 for 3.25, or 0 if there are too many digits."""
    size = abs(value)
    if not DBL_MIN / DBL_EPSILON < size < INFINITY:
        return 0.0
    # The binary exponent gives the place of the first digit, or the place below that.
    first: cython.int = LARGEST_DECADE + cython.cast(cython.int, floor(logb(size) * LOG10_OF_2))
    if size >= POWERS_OF_TEN[first + 1]:
        first += 1
    last: cython.int = first + 1 - FEW_DECIMALS
    # The value, the power and their quotient are each rounded once, by at most DBL_EPSILON / 2.
    quotient: float = size / POWERS_OF_TEN[last]
    digits: float = rint(quotient)
    if abs(quotient - digits) > 2 * DBL_EPSILON * digits:
        return 0.0
    while fmod(digits, 10) == 0:
        digits, last = digits / 10, last + 1
    place: float = POWERS_OF_TEN[last]
    return place


class Noise:
    """The error in the values of f, from rounding and from other causes.

    Rounding shows in the last digits of the values. Float32 and the difference of two large numbers
    leave them zero in binary, and `round` and a value read from text do so in decimal. Other noise
    is measured from differences, and recorded.
    """

    def __init__(self) -> None:
        self.measured = self.measured_f = 0.0
        self.forget_rounding()

    def forget_rounding(self) -> None:
        # These are the number of coarse values in a row, and the latest of them.
        self.coarse, self.latest = 0, 0.0
        self.quantum: float = INFINITY  # They are all multiples of this.
        self.precision: float = DBL_EPSILON  # This is their relative spacing.

    def observe(self, f: float, cause: float) -> None:
        """Take in a value of f. `cause` is what made it differ from the last, such as a step.

        If the cause is a round number, as a step of 1 from 0 is, then an exact f may be round too.
        """
        if not isfinite(f) or f == 0 or f == self.latest or not cause:
            return
        bit = max(lowest_bit(f), last_decimal(f))
        if bit < COARSE * abs(f):
            self.forget_rounding()
        elif lowest_bit(cause) < FLT_EPSILON / 2 * abs(cause) and not last_decimal(cause):
            self.precision = min(bit / abs(f), self.precision if self.coarse else FLT_EPSILON)
            self.coarse, self.latest, self.quantum = self.coarse + 1, f, min(self.quantum, bit)

    def is_known(self) -> bool:
        """Whether there is more noise than double precision explains."""
        return self.coarse > 0 or self.measured > 0

    def at(self, f: float) -> float:
        """Return the error in a value near f.

        Measured noise is assumed to shrink with f, as round-off does. If it does not, it is
        measured again, whereas the opposite mistake would end the run too soon.
        """
        size = abs(f)
        shrink = size / self.measured_f if size < self.measured_f else 1.0
        quantum = self.quantum if self.coarse >= CONCLUSIVE else 0.0
        return max(self.precision * size, quantum) + self.measured * shrink

    def f_noise(self, point: Point) -> float:
        """Return the least change in f, near this point, that is sure to be real."""
        rounding = ROUND_OFF * abs(point.f) + self.precision * point.sensitivity
        return rounding + NOISE_MARGIN * self.at(point.f) if self.is_known() else rounding

    def record(self, noise: float, point: Point) -> bool:
        """Take in a measurement. Return whether it is well above what was assumed."""
        if noise <= 2 * self.f_noise(point) / NOISE_MARGIN:
            return False
        self.assume(noise, point.f)
        return True

    def is_outdated(self, f: float) -> bool:
        """Whether f has fallen so far since a measurement that `at` is mostly a guess."""
        return self.measured > 0 and abs(f) < OUTDATED * self.measured_f

    def confirm(self, f: float) -> None:
        """Note that a new measurement, at this value, has found no more noise than was assumed."""
        if self.is_outdated(f):
            self.assume(self.measured * abs(f) / self.measured_f, f)

    def assume(self, noise: float, f: float) -> None:
        self.measured, self.measured_f = noise, abs(f)
