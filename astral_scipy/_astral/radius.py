"""Rules for the trust region's radius: ours, and the paper's."""

import math
from typing import Protocol

from astral_scipy._core.interpolation import Backtracking
from astral_scipy._core.run import Run, Trial

# The paper's thresholds for the ratio of actual to predicted change.
ACCEPTABLE, FAIR, GOOD = 1e-5, 0.2, 0.8
# The next step turns away from the rejected one, so it should stop short of that line's minimum.
CAUTION = 0.7
FAIR_GROWTH, GOOD_GROWTH = 2.0, 4.0  # a good step may have been far too short


class Radius(Protocol):
    value: float

    def reset(self, run: Run) -> None: ...
    def accepted(self, length: float, ratio: float) -> None: ...
    def rejected(self, length: float, trial: Trial) -> None: ...


class FollowingRadius:
    """The radius follows the length of the steps, and has no cap."""

    def __init__(self, first_steps: float) -> None:
        """It starts at this many times the length of the first step."""
        self._first_steps, self.value = first_steps, math.inf
        self._backtracking: Backtracking | None = None

    def reset(self, run: Run) -> None:
        self.value = self._first_steps * run.first_length

    def accepted(self, length: float, ratio: float) -> None:
        self._backtracking = None
        if ratio < FAIR:
            self.value = length
        elif (grown := (FAIR_GROWTH if ratio < GOOD else GOOD_GROWTH) * length) > self.value:
            self.value = grown

    def rejected(self, length: float, trial: Trial) -> None:
        self._backtracking = self._backtracking or Backtracking()
        new_slope = None if trial.secant is None else trial.secant.new_slope
        cut = self._backtracking.shorten(length, trial.change, trial.slope, new_slope)
        self.value = CAUTION * cut


class PublishedRadius:
    """Step 4 of the paper, with the constants of its section 6."""

    REJECTED, POOR, VERY_GOOD = 0.25, 0.5, 2.0
    # The paper caps the radius at its first value, which it leaves open. This many first
    # steps keeps a distant solution within reach.
    CAP = 100.0

    def __init__(self) -> None:
        self.value = self._cap = math.inf

    def reset(self, run: Run) -> None:
        first = run.settings.initial_radius or self.CAP * run.first_length
        self.value = self._cap = min(first, run.box.widest())

    def accepted(self, length: float, ratio: float) -> None:
        factor = self.POOR if ratio < FAIR else 1.0 if ratio < GOOD else self.VERY_GOOD
        self.value = min(factor * self.value, self._cap)

    def rejected(self, length: float, trial: Trial) -> None:
        # Radii that the step does not reach would only repeat the same trial.
        self.value *= self.REJECTED
        while self.value >= length:
            self.value *= self.REJECTED
