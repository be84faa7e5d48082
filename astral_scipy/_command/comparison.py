"""`--compare`: SciPy solves the problem for the program, and then we do on the side.

SciPy goes first, so that its run cannot be affected by ours, and so that its time bounds ours. Its
last calls are then made again, for a model that keeps the last parameters that it was given.
"""

import os
import sys
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from astral_scipy._command import records, verdict
from astral_scipy._command.attempt import Attempt, hidden_from_warnings
from astral_scipy._command.records import Record
from astral_scipy._command.side_run import OutOfTime, SideRun, is_on_the_side
from astral_scipy._compat.lbfgsb import in_place_of_lbfgsb
from astral_scipy._compat.methods import LBFGSB, METHODS
from astral_scipy._grg.method import grg
from astral_scipy._types import Function

# Our run is stopped after TIME_FACTOR times SciPy's time, and EXTRA_SECONDS more. The extra time
# spares a sound run when SciPy gave up at once.
TIME_FACTOR, EXTRA_SECONDS = 20, 5.0


class Comparison:
    """Takes the place of `scipys`, the function of SciPy's method `name`."""

    def __init__(self, name: str, scipys: Function, ours: Function, folder: str) -> None:
        self._name, self._scipys, self._ours, self._folder = name, scipys, ours, folder
        self._positional = ["fun", "x0", "args", *METHODS[name].positional.split()]

    @hidden_from_warnings
    def __call__(self, *args: Any, **keywords: Any) -> Any:
        given = dict(zip(self._positional, args, strict=False)) | keywords
        if isinstance(given.get("constraints"), dict):  # SLSQP takes a lone one too.
            given["constraints"] = [given["constraints"]]
        # A solve within the objective must be the same for both solvers.
        if is_on_the_side() or not given.keys() >= {"fun", "x0"}:
            return self._scipys(*args, **keywords)
        theirs = Attempt(given)
        given["x0"] = np.array(given["x0"])  # The objective may write to the array behind x0.
        metered = [theirs.arguments[name] for name in self._positional[: len(args)]]
        keywords = {name: theirs.arguments[name] for name in keywords}
        try:
            with theirs.timed():
                theirs.result = self._scipys(*metered, *args[len(metered) :], **keywords)
        except Exception:
            self._compare(theirs, given)
            raise
        if hasattr(theirs.callback, "stop_iteration"):  # `minimize` looks for it on its own object.
            given["callback"].stop_iteration = True
        self._compare(theirs, given)
        return theirs.result

    def _compare(self, theirs: Attempt, given: dict[str, Any]) -> None:
        method = grg if given.get("constraints") else self._ours
        if self._name == LBFGSB:
            solver, arguments = in_place_of_lbfgsb(method), _with_same_options(given, theirs)
        else:
            solver, arguments = method, _at_our_defaults(given)
        with SideRun() as side:
            ours = Attempt(arguments, side)
            seconds = TIME_FACTOR * theirs.seconds + EXTRA_SECONDS
            with side.ignoring_exceptions(), ours.timed(), side.time_limit(seconds):
                ours.result = solver(**ours.arguments)
            if ours.error == OutOfTime.__name__:
                ours.error = (
                    f"stopped after {TIME_FACTOR} times SciPy's time and {EXTRA_SECONDS:g} s more"
                )
            limits = given.get("bounds"), given.get("constraints") or ()
            for attempt in (ours, theirs):
                if attempt.result is not None:
                    with side.ignoring_exceptions():
                        attempt.violation = verdict.violation(attempt.result["x"], *limits)
            for meter in sorted(theirs.meters, key=lambda meter: meter.last_start):
                if meter.last_arguments:
                    with side.ignoring_exceptions():
                        meter.__wrapped__(*meter.last_arguments)
        self._record(theirs, ours, method.__name__, given["x0"].size)

    def _record(self, theirs: Attempt, ours: Attempt, our_method: str, n: int) -> None:
        frame, inside = sys._getframe(), ("astral_scipy.", "scipy.")
        while frame.f_back and str(frame.f_globals.get("__name__")).startswith(inside):
            frame = frame.f_back
        our_outcome, their_outcome = ours.outcome(theirs), theirs.outcome(ours)
        multipliers = ours.result.get("multipliers", ()) if ours.result else ()
        record = Record(
            file=_as_imported(frame.f_code.co_filename),
            line=frame.f_lineno,
            process=os.getpid(),
            n=n,
            method=self._name,
            our_method=our_method,
            scipy=their_outcome,
            ours=our_outcome,
            ended=verdict.ending(our_outcome, their_outcome, multipliers),
        )
        records.write(self._folder, record)


def _with_same_options(given: dict[str, Any], theirs: Attempt) -> dict[str, Any]:
    """Return L-BFGS-B's arguments, but for `workers`, whose output could not be silenced."""
    arguments = given | {"callback": None, "workers": None}
    if theirs.callback and theirs.callback.raised:
        arguments["maxiter"] = theirs.callback.calls
    return arguments


def _at_our_defaults(given: dict[str, Any]) -> dict[str, Any]:
    """Return the problem alone, since another method's tolerances and limits mean other things."""
    jac = given.get("jac")
    bounds = given.get("bounds")
    return {
        "fun": given["fun"],
        "x0": given["x0"].flatten(),
        "args": tuple(given.get("args", ())),
        "jac": jac if callable(jac) or jac in ("3-point", "cs") else None,
        "bounds": None if isinstance(bounds, tuple | list) and not bounds else bounds,
        "constraints": given.get("constraints") or (),
        **{name: given[name] for name in ("hess", "hessp") if callable(given.get(name))},
    }


@lru_cache
def _as_imported(file: str) -> str:
    """Return the path from the nearest folder that Python imports from."""
    roots = [os.path.abspath(entry) for entry in sys.path]
    nearest = max(filter(Path(file).is_relative_to, roots), key=len, default=None)
    return file if nearest is None else Path(file).relative_to(nearest).as_posix()
