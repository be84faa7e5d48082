"""The covariance at the end of a run, over the variables that are not on a bound."""

from collections.abc import Callable, Sequence

import numpy as np

from astral_scipy._covariance.differenced import differenced_inverse
from astral_scipy._covariance.given import given_inverse
from astral_scipy._covariance.inversion import Flaw, Inverse
from astral_scipy._derivatives.hessian import Hessian
from astral_scipy._derivatives.objective import Objective
from astral_scipy._kernels.arithmetic import Point
from astral_scipy._quiet import quietly_asking
from astral_scipy._status import Status, Stop
from astral_scipy._types import Array, Asking, Indices

# The matrix is dense, and without a gradient it takes a few times n^2 values of f.
MOST_VARIABLES = 1000
MOST_NAMED = 20  # A warning names at most this many variables.


def estimate(
    objective: Objective,
    hessian: Hessian | None,
    point: Point,
    status: Status,
    progress: float,
    measured: Callable[[Indices], Array | None],
) -> Asking[Inverse]:
    n, free = point.x.size, np.flatnonzero(point.active_mask(objective.box) == 0)
    if status.code != 0:
        part = Inverse.unknown(free.size, Flaw.NOT_CONVERGED)
    elif not free.size:
        part = Inverse.unknown(0, None)
    elif status in (Status.KINK, Status.KINK_UNVERIFIED):
        part = Inverse.unknown(free.size, Flaw.KINK)
    else:
        try:
            part = yield from _invert(objective, hessian, point, free, progress, measured(free))
        except Stop as stop:
            limit = Flaw.MAXFUN if stop.status is Status.MAXFUN else Flaw.MAXTIME
            part = Inverse.unknown(free.size, limit)
    whole = Inverse(np.full((n, n), np.nan), np.zeros(n, dtype=bool), part.flaw)
    whole.matrix[np.ix_(free, free)], whole.undetermined[free] = part.matrix, part.undetermined
    return whole


@quietly_asking
def _invert(
    objective: Objective,
    hessian: Hessian | None,
    point: Point,
    free: Indices,
    progress: float,
    basis: Array | None,
) -> Asking[Inverse]:
    if hessian is not None:
        return given_inverse(hessian, objective.box, point, free)
    return (yield from differenced_inverse(objective, point, free, progress, basis))


def complaint(inverse: Inverse, numbering: Indices | None = None) -> str:
    """Return the warning's text for a flawed covariance."""
    assert inverse.flaw is not None
    indices = np.flatnonzero(inverse.undetermined)
    names = [f"x[{i}]" for i in (indices if numbering is None else numbering[indices])]
    named = f" Not determined: {listing(names, MOST_NAMED)}." if names else ""
    extent = "NaN" if np.isnan(inverse.matrix).all() else "partly NaN"
    return f"`covariance` is {extent}: {inverse.flaw.value}.{named}"


def listing(items: Sequence[object], most: int) -> str:
    """Return the first few items, and how many more there are."""
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more
