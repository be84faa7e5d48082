"""`minimize_batch`: many runs of `astral`, whose points are evaluated together."""

import time
from contextlib import closing
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from astral_scipy._arrays import real_array
from astral_scipy._astral.fits import Chunk, Fits
from astral_scipy._evaluation.sharing import map_once
from astral_scipy._evaluation.workers import Workers, raise_if_stopped
from astral_scipy._interface.bounds import Boxes
from astral_scipy._interface.interruption import attach_best
from astral_scipy._interface.options import Options, read_switch
from astral_scipy._interface.stacked import Stacked
from astral_scipy._types import Array, Function

# A chunk ends with a few slow fits in nearly empty calls, so it should be long. But there must be
# enough chunks to even out the load, and to keep the live line moving.
CHUNKS_PER_WORKER, LARGEST_CHUNK = 4, 4096
REFUSED = {
    "warm_start": "its result has no state",
    "iprint": "use `disp`",
    "batch_size": "other problems fill its calls, whose size `max_rows` sets",
    "checkpoint": "a journal holds one problem. Solve the rows in groups, and save each result",
}


def minimize_batch(
    fun: Function,
    x0: Any,
    args: Any = (),
    jac: bool = False,
    bounds: Any = None,
    options: dict[str, Any] | None = None,
) -> OptimizeResult:
    """Solve k independent problems with `astral`, evaluating many points in each call.

    Each problem has its own model, limits and ending, and runs as it would alone.

    Parameters
    ----------
    fun : callable
        ``fun(x, rows, *args)``, where `x` has shape (m, n) and ``rows[i]`` is the index of
        the problem that ``x[i]`` belongs to; a problem may appear more than once. It returns
        m values or, if `jac` is true, those and an (m, n) array of gradients.
    x0 : array_like, shape (k, n)
        The starts. One that is not finite fails with status 2.
    args : tuple, optional
        Further arguments for `fun`.
    jac : bool, optional
        Whether `fun` returns gradients. If not, finite differences are used.
    bounds : Bounds or sequence of (min, max), optional
        One box for all, or a ``Bounds`` whose arrays have shape (k, n).
    options : dict, optional
        Those of `astral`, which apply to each problem, except `warm_start`, `checkpoint`,
        `batch_size` and `iprint`. `maxtime` is for the whole batch, `disp` prints a summary, and
        ``disp='bar'`` counts the finished fits too. Also:

        max_rows : int
            The most rows in one call; by default enough for 256 small problems. It
            also bounds the number of problems that are under way, and so the memory.
        workers : int or map-like callable
            Processes (-1 for all), or the `map` of an executor or a Dask client, that share out
            the problems. The result does not depend on it.

    Returns
    -------
    OptimizeResult
        `x`, `fun`, `jac`, `success`, `status`, `message`, `nit`, `nfev`, `optimality` and
        `active_mask`, as from `astral`, each an array with k rows. So are `covariance` and
        `history`, if they are asked for.

    Examples
    --------
    >>> import numpy as np
    >>> targets = np.array([[1.0, 2.0], [3.0, -4.0]])
    >>> def misfit(x, rows):
    ...     return np.sum((x - targets[rows]) ** 2, axis=1)
    >>> minimize_batch(misfit, np.zeros((2, 2)), bounds=[(-3, 3)] * 2).x.round(4)
    array([[ 1.,  2.],
           [ 3., -3.]])
    """
    starts = np.ascontiguousarray(real_array(x0, "x0"))
    if starts.ndim != 2 or (len(starts) and not starts.size):
        raise ValueError(f"`x0` must have shape (k, n), with n at least 1, not {starts.shape}.")
    count, n = starts.shape
    given = Options.given_to("minimize_batch", options, n, REFUSED)
    fits = Fits(fun, args if isinstance(args, tuple) else (args,), read_switch(jac, "jac"), given)
    settings = fits.settings
    boxes = Boxes(bounds, settings.x_scale, count, n)
    given.warn_about_unknown()
    deadline = time.time() + settings.maxtime  # a clock that other processes share
    with closing(Stacked(starts, settings)) as results:
        try:
            if settings.workers == 1:
                fits.solve(starts, boxes, 0, deadline, results)
            else:
                _spread(fits, starts, boxes, deadline, results)
        except BaseException as error:
            attach_best(error, results.result)
            raise
    return results.finish()


def _spread(fits: Fits, starts: Array, boxes: Boxes, deadline: float, results: Stacked) -> None:
    count, mapper = len(starts), fits.settings.workers
    with closing(Workers(mapper, fits.solve_chunk)) as workers:
        size = min(max(-(-count // (CHUNKS_PER_WORKER * workers.count)), 1), LARGEST_CHUNK)
        spans = [slice(first, first + size) for first in range(0, count, size)]
        chunks = [Chunk(span.start, starts[span], boxes.of_rows(span), deadline) for span in spans]
        if callable(mapper):
            parts = map_once(mapper, fits.solve_chunk, chunks)
        else:
            parts = workers.as_completed(chunks)
        try:
            with closing(parts):
                for _, part in parts:
                    results.absorb(*raise_if_stopped(part))
        finally:
            fits.abandoned.set()
