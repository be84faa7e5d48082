"""The memory of the nonmonotone search: checkpoints, and unit steps taken on trust."""

import math
from collections import deque

from astral_scipy._kernels.arithmetic import Point

REFERENCES = 5  # a step must beat the worst of this many checkpoints
TENTATIVE_STEPS = 10  # unit steps in a row that are taken on trust ...
TRUSTED_LENGTH = 1e3  # ... if shorter than this many first steps, which halves each time
WANDERING = 30  # iterations without a lower penalty, after which only noise is left


class Watchdog:
    def __init__(self, point: Point, value: float, first_length: float) -> None:
        self._radius, self._wandering = TRUSTED_LENGTH * first_length, 0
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

    def takes_on_trust(self, length: float) -> bool:
        if self._must_search or self.tentative >= TENTATIVE_STEPS or length > self._radius:
            return False
        self.tentative, self._radius = self.tentative + 1, self._radius / 2
        return True

    def go_back(self) -> Point:
        self.tentative, self._must_search = 0, True
        return self.checkpoint

    def is_lost(self, value: float, resolution: float) -> bool:
        """Note an iterate's penalty. True if it has not really fallen for a long time."""
        self._wandering = 0 if value < self._lowest else self._wandering + 1
        self._lowest = min(self._lowest, value - resolution)
        return self._wandering > WANDERING
