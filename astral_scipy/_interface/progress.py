"""What the user sees during a run: the callback and the table."""

import inspect
from collections.abc import Callable
from time import perf_counter
from typing import Any

from scipy.optimize import OptimizeResult

from astral_scipy._interface.options import Settings
from astral_scipy._kernels import Evaluator, Point
from astral_scipy._status import Status, Stop

ROWS_PER_DECADE = 20  # of iterations, in a throttled table
LONGEST_SILENCE = 5.0  # seconds, so that a slow run shows that it is alive


def _takes_result(callback: Callable[..., Any]) -> bool:
    try:
        return set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):  # some built-in callables have no signature
        return False


class Progress:
    def __init__(
        self, callback: Callable[..., Any] | None, settings: Settings, evaluator: Evaluator
    ) -> None:
        if callback is not None and not callable(callback):
            raise ValueError("`callback` must be callable.")
        self._callback, self._evaluator = callback, evaluator
        self._takes_result = callback is not None and _takes_result(callback)
        self._every, self._throttle = settings.print_every, settings.throttle
        self._printed: tuple[int, int] | None = None
        self._printed_at = 0.0

    def observe(self, point: Point, nit: int, optimality: float | None = None) -> None:
        """Take in an iterate; the start has nit = 0."""
        nfev = self._evaluator.nfev
        optimality = point.optimality if optimality is None else optimality
        if self._every and self._is_due(nit, self._every):
            self._print_row(nit, nfev, point.f, optimality)
        if self._callback is None or not nit:
            return
        try:
            if self._takes_result:
                self._callback(intermediate_result=_snapshot(point, optimality, nit, nfev))
            else:
                self._callback(point.x.copy())
        except StopIteration:
            raise Stop(Status.CALLBACK) from None

    def finish(self, result: OptimizeResult) -> None:
        if self._every is None:
            return
        if self._printed != (result.nit, result.nfev):
            self._print_row(result.nit, result.nfev, result.fun, result.optimality)
        print(result.message, flush=True)

    def _is_due(self, nit: int, every: int) -> bool:
        if not self._throttle:
            return nit % every == 0
        every = 10 ** (len(str(nit // ROWS_PER_DECADE * 10)) - 1)
        return nit % every == 0 or perf_counter() - self._printed_at > LONGEST_SILENCE

    def _print_row(self, nit: int, nfev: int, f: float, optimality: float) -> None:
        if self._printed is None:
            print(f"{'iter':>7} {'nfev':>9} {'f':>22} {'optimality':>11}")
        print(f"{nit:7d} {nfev:9d} {f:22.14e} {optimality:11.3e}", flush=True)
        self._printed, self._printed_at = (nit, nfev), perf_counter()


def _snapshot(point: Point, optimality: float, nit: int, nfev: int) -> OptimizeResult:
    return OptimizeResult(  # type: ignore[call-arg]
        {
            "x": point.x.copy(),
            "fun": point.f,
            "jac": point.g.copy(),
            "nit": nit,
            "nfev": nfev,
            "optimality": optimality,
        }
    )
