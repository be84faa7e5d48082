"""Narrow valleys at a kink, found as the directions in which all gradients are small.

A regression has one if a column is far from zero beside its spread, as a calendar year is. BFGS
shortens its steps on the kinks of the valley's walls before it finds the floor, and the hull test,
which measures by the sizes of the variables, can pass there too soon. The spread of the gradients,
sum(g g'), shows the valley whatever the units and the origin.
"""

import math

import numpy as np
from scipy import linalg

from astral_scipy._derivatives.objective import Objective
from astral_scipy._iteration.tolerances import FAR_GAIN
from astral_scipy._kernels.arithmetic import Point
from astral_scipy._quiet import quietly
from astral_scipy._requests import Value
from astral_scipy._types import Array, Asking

# A direction is narrow if the gradients spread along it by less than NARROW times their greatest
# spread. A spread below RESOLVED is round-off.
NARROW, RESOLVED = 1e-2, 1e-9
# A search needs 2 n gradients and this many more, so that chance seldom makes a valley.
SPARE_GRADIENTS = 10
# A test step is long enough to change f by FAR_GAIN at the slopes that were seen. It has left the
# valley's floor if f rises this many times as much.
STEEP = 30.0


class Valley:
    """Keeps a square root of sum(g g') over all gradients, since the latest ones are too alike.

    Once a valley is found, `metric` is a factor J such that J'g spreads alike in all directions.
    """

    def __init__(self, objective: Objective) -> None:
        self.metric: Array | None = None
        self._objective, self._batch = objective, 2 * objective.box.n + SPARE_GRADIENTS
        self._rows: list[Array] = []
        self._count = self._count_at_search = 0

    def add(self, gradient: Array) -> None:
        self._rows.append(gradient)
        self._count += 1
        if len(self._rows) > 2 * self._batch:
            self._rows = list(np.linalg.qr(self._rows, mode="r"))

    def is_due(self) -> bool:
        """Whether enough gradients have come for another search."""
        return self.metric is None and self._count - self._count_at_search >= self._batch

    def search(self, point: Point, least_gain: float) -> Asking[bool]:
        """Whether a valley shows now. If not, `metric` stays: a bad gradient can hide it."""
        self._count_at_search = self._count
        axes, narrow = self._axes(point)
        for axis in narrow:
            if (yield from self._is_floor(point, axis, FAR_GAIN * least_gain)):
                self.metric = np.array(axes).T
                return True
        return False

    @quietly
    def _axes(self, point: Point) -> tuple[list[Array], list[Array]]:
        """Return axes along which the slopes seen are about 1, and those that are narrow."""
        slopes = np.reshape(self._rows, (-1, point.x.size))
        slopes[:, point.active_mask(self._objective.box) != 0] = 0
        lengths = np.linalg.norm(slopes, axis=0)
        if not (np.isfinite(lengths).all() and lengths.any()):
            return [], []
        lengths[lengths == 0] = np.inf
        root, order = linalg.qr(slopes / lengths, mode="r", pivoting=True)
        rank = int(np.count_nonzero(np.abs(np.diag(root)) > RESOLVED))
        axes = np.zeros((rank, point.x.size))
        axes[:, order[:rank]] = linalg.solve_triangular(root[:rank, :rank], np.eye(rank)).T
        axes *= math.sqrt(self._count) / lengths
        relative_lengths = np.linalg.norm(axes / self._objective.magnitudes(point), axis=1)
        return list(axes), list(axes[NARROW * relative_lengths > relative_lengths.min()])

    def _is_floor(self, point: Point, axis: Array, change: float) -> Asking[bool]:
        """Whether f stays low along the axis, as it does on a valley's floor.

        Slopes are also small where f is smooth and at its minimum, but there f soon curves up.
        """
        x, length = self._objective.box.move(point, axis, change)
        return length < np.inf and (yield Value(x)) < point.f + STEEP * change
