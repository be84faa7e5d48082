"""The memory of the nonmonotone search, by the watchdog technique.

A checkpoint is an iterate that has passed the test of sufficient decrease. A few tentative steps
may fail that test. If they lead to no new checkpoint, the search goes back to the last one.
"""

import math
from collections import deque

from astral_scipy._kernels.arithmetic import Point

# The test compares a step with the highest of this many latest checkpoints.
REFERENCES = 5
TENTATIVE_STEPS = 10  # This many steps in a row may be tentative.
# A tentative step is at most this many first steps long. The limit halves with each one.
TENTATIVE_LENGTH = 1e3
# After this many iterations without a lower penalty, the steps follow only noise.
MAX_IDLE_STEPS = 30


class Watchdog:
    def __init__(self, point: Point, value: float, first_length: float) -> None:
        self._radius, self._idle_steps = TENTATIVE_LENGTH * first_length, 0
        self.start_over(point, value)

    def start_over(self, point: Point, value: float) -> None:
        """The penalty function has changed, so earlier values mean nothing."""
        self._references: deque[float] = deque(maxlen=REFERENCES)
        self._lowest = math.inf
        self.passed(point, value)

    @property
    def reference(self) -> float:
        return max(self._references)

    def passed(self, point: Point, value: float) -> None:
        self._references.append(value)
        self.checkpoint, self.tentative, self._must_search = point, 0, False

    def allows_tentative_step(self, length: float) -> bool:
        if self._must_search or self.tentative >= TENTATIVE_STEPS or length > self._radius:
            return False
        self.tentative, self._radius = self.tentative + 1, self._radius / 2
        return True

    def go_back(self) -> Point:
        self.tentative, self._must_search = 0, True
        return self.checkpoint

    def has_stalled(self, value: float, resolution: float) -> bool:
        """Note an iterate's penalty, and say whether it has long not fallen by `resolution`."""
        self._idle_steps = 0 if value < self._lowest else self._idle_steps + 1
        self._lowest = min(self._lowest, value - resolution)
        return self._idle_steps > MAX_IDLE_STEPS
