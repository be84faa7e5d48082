"""One of our methods, called as SciPy calls its own TNC."""

import sys
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from astral_scipy._compat.lbfgsb import in_place_of_lbfgsb
from astral_scipy._compat.options import passed_on
from astral_scipy._interface.options import Options
from astral_scipy._types import Function

USED = "ftol", "gtol", "maxfun", "disp", "mesg_num"
# These tune TNC's own search, or are measured in its own scaling of the variables.
IGNORED = "scale", "offset", "maxCGit", "eta", "stepmx", "accuracy", "minfev", "rescale", "xtol"

# Programs test these codes, and some look for these words.
MINIMUM, SMALL_DECREASE, LIMIT, ALL_FIXED, FAILURE = 0, 1, 3, 5, 6
MESSAGES = {
    MINIMUM: "Local minimum reached (|pg| ~= 0)",
    SMALL_DECREASE: "Converged (|f_n-f_(n-1)| ~= 0)",
    LIMIT: "Max. number of function evaluations reached",
    ALL_FIXED: "All lower bounds are equal to the upper bounds",
    FAILURE: "Unable to progress",
}
# `mesg_num` from 0 to 4 chooses one kind of message or none, and any other value chooses all.
WITHOUT_ROWS, WITHOUT_LAST_LINE = (0, 2, 3, 4), (0, 1, 2, 3)


def in_place_of_tnc(method: Function) -> Function:
    solve = in_place_of_lbfgsb(method)

    def replacement(
        fun: Function,
        x0: Any,
        args: Any = (),
        jac: Any = None,
        bounds: Any = None,
        callback: Any = None,
        **given: Any,
    ) -> OptimizeResult:
        options = passed_on(given, USED + IGNORED) | _stopping_options(given, jac, np.size(x0))
        if (verbosity := given.get("mesg_num")) is None:
            verbosity = 5 if given.get("disp") else 0
        has_rows = verbosity not in WITHOUT_ROWS
        stops: list[StopIteration] = []

        def watch(iterate: OptimizeResult) -> None:
            if has_rows:
                _print_row(iterate)
            try:
                if callback is not None:
                    callback(iterate["x"])
            except StopIteration as stop:
                stops.append(stop)
                raise

        if has_rows:
            print("  NIT   NF   F                       GTG", file=sys.stderr)
        watcher = watch if has_rows or callback is not None else None
        result: OptimizeResult = solve(fun, x0, args, jac, bounds, watcher, **options)
        if stops:  # To TNC this is an exception like any other.
            raise stops[0]
        result.pop("hess_inv", None)  # Some libraries take error bars from any that they find.
        _set_status(result)
        if verbosity not in WITHOUT_LAST_LINE:
            print(f"tnc: {result['message']}", file=sys.stderr)
        return result

    return replacement


def _stopping_options(given: dict[str, Any], jac: Any, n: int) -> dict[str, float]:
    """A negative tolerance asks for the default. TNC's `maxfun` does not count differences."""
    reader, options = Options(given, n), {}
    for name in ("ftol", "gtol"):
        if (tolerance := reader.number(name, least=-np.inf)) is not None and tolerance >= 0:
            options[name] = tolerance
    if (maxfun := reader.number("maxfun", least=-np.inf)) is not None:
        differences = 0 if callable(jac) else 2 * n if jac == "3-point" else n
        options["maxfun"] = maxfun * (1 + differences)
    return options


def _set_status(result: OptimizeResult) -> None:
    message = str(result.get("message", ""))
    if not result["success"]:
        status = LIMIT if result.get("status") == 1 else FAILURE
    elif "fixed by bounds" in message:
        status = ALL_FIXED
    else:
        status = SMALL_DECREASE if "REDUCTION OF F" in message else MINIMUM
    diagnosis = f". {message}" if status == FAILURE else ""
    is_success = status in (MINIMUM, SMALL_DECREASE)
    result.update(status=status, success=is_success, message=MESSAGES[status] + diagnosis)


def _print_row(iterate: OptimizeResult) -> None:
    """The last column is the gradient's squared length."""
    counts = f"{iterate.get('nit', ''):>5}{iterate.get('nfev', ''):>5}"
    squared = np.nansum(np.square(iterate.get("jac", 0.0)))
    print(f"{counts} {iterate['fun']:22.15E}  {squared:15.8E}", file=sys.stderr)
