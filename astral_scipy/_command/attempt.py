"""One solver's run on a problem, with its calls counted and timed."""

import contextlib
import copy
import math
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
from scipy.optimize import NonlinearConstraint, OptimizeResult

from astral_scipy._command.records import Outcome
from astral_scipy._command.side_run import SideRun, program_clock
from astral_scipy._interface.problem import unwrapped
from astral_scipy._types import Function

F = TypeVar("F", bound=Callable[..., Any])


def hidden_from_warnings(function: F) -> F:
    """Keep this function's frame from shifting the line that a warning is blamed on.

    `warnings` does not count a frame whose file name has "importlib" and "_bootstrap" in it.
    """
    name = f"<{function.__module__}, which warnings pass over as they do importlib._bootstrap>"
    function.__code__ = function.__code__.replace(co_filename=name)
    return function


class Metered:
    """Counts and times a function's calls, so that neither solver reports its own cost."""

    def __init__(self, function: Function, side: SideRun | None) -> None:
        self.__wrapped__ = function  # COBYLA and COBYQA read a callback's signature through this.
        if hasattr(function, "__name__"):  # COBYQA prints it.
            self.__name__ = function.__name__
        self._side, self._clock = side, side.clock if side else program_clock
        self.calls, self.raised = 0, False
        self.seconds = self.first_seconds = self.last_start = 0.0
        self.last_arguments: tuple[Any, ...] = ()

    @hidden_from_warnings
    def __call__(self, *args: Any, **keywords: Any) -> Any:
        if self._side is not None:
            self._side.check_time()
        elif args and isinstance(args[0], np.ndarray):
            self.last_arguments = args[0].copy(), *args[1:]
        self.last_start = start = self._clock()
        self.calls, self.raised = self.calls + 1, True
        value = self.__wrapped__(*args, **keywords)
        self.seconds, self.raised = self.seconds + self._clock() - start, False
        if self.calls == 1:
            self.first_seconds = self.seconds
        return value


class Attempt:
    """`arguments` are those of the solver, by name, with a meter round each of the functions."""

    def __init__(self, given: dict[str, Any], side: SideRun | None = None) -> None:
        self._side, self._clock = side, side.clock if side else program_clock
        self.meters: list[Metered] = []  # all but the callback's
        self.arguments = arguments = dict(given)
        fun, jac = unwrapped(given["fun"], given.get("jac"))
        arguments["fun"] = self._fun = self._metered(fun)
        self._jac = self._metered(jac) if callable(jac) else None
        if self._jac is not None:
            arguments["jac"] = self._jac
        elif fun is not given["fun"]:  # For jac=True, each run needs its own cache of SciPy's.
            arguments["fun"] = cache = type(given["fun"])(self._fun)
            arguments["jac"] = cache.derivative
        for name in ("hess", "hessp"):
            if callable(given.get(name)):
                arguments[name] = self._metered(given[name])
        if given.get("constraints"):
            arguments["constraints"] = list(map(self._metered_constraint, given["constraints"]))
        self.callback = None
        if given.get("callback") is not None:
            arguments["callback"] = self.callback = Metered(given["callback"], side)
        self.result: OptimizeResult | None = None
        self.error, self.seconds, self.violation = "", 0.0, math.nan

    @contextlib.contextmanager
    def timed(self) -> Iterator[None]:
        """Time the block, in which the caller runs the solver and sets `result`."""
        start = self._clock()
        try:
            yield
        except BaseException as error:
            self.error = _described(error)
            raise
        finally:
            self.seconds = self._clock() - start - (self.callback.seconds if self.callback else 0)
            if self.arguments.get("workers") and self.result:  # Their calls pass no meter here.
                self._fun.calls = max(self._fun.calls, self.result["nfev"])

    def outcome(self, rival: "Attempt") -> Outcome:
        """A first call may compile the objective, so both runs are charged the quicker one."""
        warm_up = sum(
            max(own.first_seconds - other.first_seconds, 0)
            for own, other in ((self._fun, rival._fun), (self._jac, rival._jac))
            if own is not None and other is not None
        )
        result: Any = self.result or {}
        f = float(np.asarray(result.get("fun", math.nan)).real.item())
        return Outcome(
            fun=f if math.isfinite(f) else None,
            success=bool(result.get("success")),
            raised=not result,
            message=str(result.get("message", self.error)),
            nit=int(result["nit"]) if "nit" in result else None,
            calls=self._fun.calls,
            gradient_calls=self._jac.calls if self._jac else 0,
            seconds=max(self.seconds - warm_up, 0.0),
            violation=self.violation if math.isfinite(self.violation) else None,
        )

    def _metered(self, function: Function) -> Metered:
        self.meters.append(Metered(function, self._side))
        return self.meters[-1]

    def _metered_constraint(self, constraint: Any) -> Any:
        if not isinstance(constraint, dict | NonlinearConstraint):
            return constraint
        constraint = copy.copy(constraint)
        fields = constraint if isinstance(constraint, dict) else vars(constraint)
        for name in ("fun", "jac"):
            if callable(fields.get(name)):
                fields[name] = self._metered(fields[name])
        return constraint


def _described(error: BaseException) -> str:
    with contextlib.suppress(Exception):  # Not every exception can be printed.
        return f"{type(error).__name__}: {error}".removesuffix(": ")
    return type(error).__name__
