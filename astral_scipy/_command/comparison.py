"""`--compare`: SciPy solves the problem for the program, and then we do on the side.

SciPy goes first, so that its run cannot be affected by ours, and so that its time bounds ours. Its
last calls are then made again, for a model that keeps the last parameters that it was given.
"""

import contextlib
import math
import os
import sys
import threading
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from time import perf_counter
from typing import Any, Literal

import numpy as np
from scipy.optimize import OptimizeResult

from astral_scipy._command import records
from astral_scipy._command.isolation import Runaway, is_on_the_side, on_the_side, time_limit
from astral_scipy._command.records import Outcome, Record
from astral_scipy._interface.problem import unwrapped
from astral_scipy._types import Function

LEVEL = 1e-6  # values this close, relative to max(|f|, 1), are level
# A run is a runaway after this many times SciPy's time, and these seconds more. An L-BFGS-B that
# gives up at once must not make a sound run look like one.
PATIENCE, GRACE = 20, 5.0

_thread = threading.local()  # `aside` is its time so far in side runs


def _clock() -> float:
    """It stands still in a side run, for an objective may hold solves of its own."""
    return perf_counter() - float(getattr(_thread, "aside", 0.0))


class Metered:
    """Counts and times a function's calls, so that neither solver reports its own cost."""

    def __init__(self, function: Function, deadline: float = math.inf) -> None:
        self.function, self.deadline, self.calls = function, deadline, 0
        self.seconds = self.first_seconds = self.last_start = 0.0
        self.last_x: Any = None
        self.raised = False

    def __call__(self, x: Any, *args: Any) -> Any:
        if isinstance(x, np.ndarray):
            self.last_x = x.copy()
        self.last_start = start = _clock()
        if start > self.deadline:
            raise Runaway
        self.calls, self.raised = self.calls + 1, True
        value = self.function(x, *args)
        self.seconds, self.raised = self.seconds + _clock() - start, False
        if self.calls == 1:
            self.first_seconds = self.seconds
        return value


class Attempt:
    """One solver's run on a problem."""

    def __init__(self, fun: Function, jac: Any, callback: Any, seconds: float = math.inf) -> None:
        inner, gradient = unwrapped(fun, jac)
        self._limit, deadline = seconds, _clock() + seconds
        self._fun: Any = Metered(inner, deadline)
        self._jac: Any = Metered(gradient, deadline) if callable(gradient) else jac
        self.meters = [meter for meter in (self._fun, self._jac) if isinstance(meter, Metered)]
        if inner is not fun:  # each run needs a cache of its own
            cache: Any = type(fun)
            self._fun = cache(self._fun)
            self._jac = self._fun.derivative
        self.callback = None if callback is None else Metered(callback)
        self.result: OptimizeResult | None = None
        self.error, self.seconds = "", 0.0

    def solve(self, solver: Function, x0: Any, args: Any, bounds: Any, options: Any) -> Any:
        start = _clock()
        try:
            with time_limit(self._limit):
                self.result = solver(
                    self._fun, x0, args, self._jac, bounds, callback=self.callback, **options
                )
        except BaseException as error:
            self.error = _described(error)
            raise
        finally:
            self.seconds = _clock() - start - (self.callback.seconds if self.callback else 0)
            if options.get("workers") and self.result:  # their calls pass no meter here
                self.meters[0].calls = max(self.meters[0].calls, self.result["nfev"])
        return self.result

    def repeat_last_calls(self, args: Any) -> None:
        for meter in sorted(self.meters, key=lambda meter: meter.last_start):
            if meter.last_x is not None:
                with _ignoring_exceptions():
                    meter.function(meter.last_x, *args)

    def outcome(self, rival: "Attempt") -> Outcome:
        """A first call may compile the objective, so both runs are charged the quicker one."""
        pairs = zip(self.meters, rival.meters, strict=True)
        warm_up = sum(max(own.first_seconds - other.first_seconds, 0) for own, other in pairs)
        result: Any = self.result or {}
        f = float(np.asarray(result.get("fun", math.nan)).real.item())
        return Outcome(
            fun=f if math.isfinite(f) else None,
            success=bool(result.get("success")),
            raised=not result,
            message=str(result.get("message", self.error)),
            nit=int(result["nit"]) if result else None,
            calls=self.meters[0].calls,
            gradient_calls=sum(meter.calls for meter in self.meters[1:]),
            seconds=self.seconds - warm_up,
        )


class Comparison:
    def __init__(self, scipys: Function, ours: Function, folder: str) -> None:
        self._scipys, self._ours, self._folder = scipys, ours, folder

    def __call__(
        self,
        fun: Function,
        x0: Any,
        args: Any = (),
        jac: Any = None,
        bounds: Any = None,
        callback: Any = None,
        **options: Any,
    ) -> Any:
        if is_on_the_side():  # within the objective, which must be the same for both solvers
            return self._scipys(fun, x0, args, jac, bounds, callback=callback, **options)
        start = np.array(x0)  # the objective may write to the array that x0 is a view of
        theirs = Attempt(fun, jac, callback)
        try:
            result = theirs.solve(self._scipys, x0, args, bounds, options)
        except Exception:
            self._compare(theirs, fun, start, args, jac, bounds, options)
            raise
        if hasattr(theirs.callback, "stop_iteration"):  # `minimize` looks for it there
            callback.stop_iteration = True
        self._compare(theirs, fun, start, args, jac, bounds, options)
        return result

    def _compare(
        self, theirs: Attempt, fun: Any, x0: Any, args: Any, jac: Any, bounds: Any, options: Any
    ) -> None:
        began, seconds = perf_counter(), PATIENCE * theirs.seconds + GRACE
        options = options | {"workers": None}  # their output could not be silenced
        if theirs.callback and theirs.callback.raised:
            options["maxiter"] = theirs.callback.calls
        with on_the_side():
            ours = Attempt(fun, jac, None, seconds)
            with _ignoring_exceptions():
                ours.solve(self._ours, x0, args, bounds, options)
            theirs.repeat_last_calls(args)
        records.write(self._folder, _record(theirs.outcome(ours), ours.outcome(theirs), x0.size))
        _thread.aside = getattr(_thread, "aside", 0.0) + perf_counter() - began


@contextlib.contextmanager
def _ignoring_exceptions() -> Iterator[None]:
    """Even `sys.exit` in the objective; but Ctrl-C is meant for the program."""
    try:
        yield
    except KeyboardInterrupt:
        raise
    except BaseException:
        pass


def _described(error: BaseException) -> str:
    if isinstance(error, Runaway):
        return f"stopped after {PATIENCE} times SciPy's time and {GRACE:g} s more"
    with contextlib.suppress(Exception):  # not every exception can be printed
        return f"{type(error).__name__}: {error}".removesuffix(": ")
    return type(error).__name__


def _record(theirs: Outcome, ours: Outcome, n: int) -> Record:
    frame, inside = sys._getframe(), ("astral_scipy.", "scipy.")
    while frame.f_back and str(frame.f_globals.get("__name__")).startswith(inside):
        frame = frame.f_back
    return Record(
        file=_as_imported(frame.f_code.co_filename),
        line=frame.f_lineno,
        process=os.getpid(),
        n=n,
        scipy=theirs,
        ours=ours,
        ended=_ended(*(math.inf if run["fun"] is None else run["fun"] for run in (ours, theirs))),
    )


def _ended(ours: float, theirs: float) -> Literal["lower", "level", "higher"]:
    if ours == theirs or abs(ours - theirs) < LEVEL * max(min(abs(ours), abs(theirs)), 1):
        return "level"
    return "lower" if ours < theirs else "higher"


@lru_cache
def _as_imported(file: str) -> str:
    """The path from the nearest folder that Python imports from."""
    roots = [os.path.abspath(entry) for entry in sys.path]
    nearest = max(filter(Path(file).is_relative_to, roots), key=len, default=None)
    return file if nearest is None else Path(file).relative_to(nearest).as_posix()
