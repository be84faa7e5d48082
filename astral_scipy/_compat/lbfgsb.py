"""One of our methods, called as SciPy calls its own L-BFGS-B."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import LbfgsInvHessProduct, OptimizeResult

from astral_scipy._compat.fixed import (
    kept_variables,
    narrowed_options,
    widen_best,
    widen_result,
    widened,
)
from astral_scipy._interface.bounds import UnusableStart
from astral_scipy._types import Function


def in_place_of_lbfgsb(method: Callable[..., OptimizeResult]) -> Function:
    """Return a function that takes and returns what SciPy's `_minimize_lbfgsb` does."""

    def replacement(
        fun: Function,
        x0: Any,
        args: Any = (),
        jac: Any = None,
        bounds: Any = None,
        callback: Any = None,
        **options: Any,
    ) -> OptimizeResult:
        options = {name: value for name, value in options.items() if _has_effect(name, value)}
        if isinstance(jac, str):
            options["finite_diff"], jac = jac, None
            options.pop("eps", None)  # SciPy ignores it when a scheme is named
        elif "finite_diff" not in options and options.get("eps", "default") is not None:
            # With no scheme named, SciPy takes the absolute step `eps`, unless that is None.
            options.pop("finite_diff_rel_step", None)
        kept, fixed = (None, None) if bounds is None else kept_variables(bounds)
        if kept is not None:
            options = narrowed_options(options, kept)

        # SciPy has wrapped the callback to take a result, and reads this flag afterwards.
        def report(intermediate_result: OptimizeResult) -> None:
            if kept is not None and "jac" in intermediate_result:
                intermediate_result["jac"] = widened(intermediate_result["jac"], kept, np.nan)
            try:
                callback(intermediate_result)
            except StopIteration:
                callback.stop_iteration = True
                raise

        x0 = np.ravel(x0)
        try:
            result = method(
                fun,
                x0,
                args=tuple(args),
                jac=jac,
                hess=None,
                hessp=None,
                bounds=bounds,
                constraints=(),
                callback=None if callback is None else report,
                **options,
            )
        except UnusableStart as error:
            if not _has_start(error, x0):  # it came from a solve inside the objective
                raise
            result = _failure_at_start(x0, str(error))
        except BaseException as error:
            if kept is not None:
                widen_best(error, kept, fixed)
            raise
        if result.get("status") == 99:  # `minimize` turns L-BFGS-B's 2 into 99 itself
            result["status"] = 2
        if kept is not None:
            widen_result(result, kept)
        return result

    return replacement


def _has_effect(name: str, value: Any) -> bool:
    """L-BFGS-B prints nothing, and never meets a tolerance or limit of NaN."""
    if name in ("disp", "iprint"):
        return False
    return not (isinstance(value, float) and math.isnan(value))


def _has_start(error: UnusableStart, x0: Any) -> bool:
    return error.x0.shape == x0.shape and np.array_equal(error.x0, x0.astype(float), equal_nan=True)


def _failure_at_start(x0: Any, reason: str) -> OptimizeResult:
    x = np.array(x0, dtype=float)
    no_pairs = np.empty((0, x.size))
    return OptimizeResult(  # type: ignore[call-arg]
        x=x,
        fun=math.nan,
        jac=np.full(x.size, np.nan),
        optimality=math.nan,
        active_mask=np.zeros(x.size, dtype=np.intp),
        nit=0,
        nfev=0,
        njev=0,
        status=2,
        success=False,
        message=f"ABNORMAL: {reason}",
        hess_inv=LbfgsInvHessProduct(no_pairs, no_pairs),
    )
