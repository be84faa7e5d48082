"""One of our methods, called as SciPy calls its own BFGS or CG."""

from collections.abc import Collection
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from astral_scipy._arrays import real_array
from astral_scipy._compat.lbfgsb import in_place_of_lbfgsb
from astral_scipy._compat.options import passed_on
from astral_scipy._grg.method import grg
from astral_scipy._interface.options import Options, warn
from astral_scipy._lrhb.method import lrhb
from astral_scipy._truncated_newton.method import truncated_newton
from astral_scipy._types import EPS, Array, Function

CG_OPTIONS = "gtol", "norm", "maxiter", "disp", "return_all", "c1", "c2"
BFGS_OPTIONS = (*CG_OPTIONS, "xrtol", "hess_inv0")
DEFAULT_GTOL = 1e-5  # SciPy's, which applies here if `norm` is given without `gtol`
WOLFE_CURVATURE = 0.9  # SciPy's default c2: each BFGS step cuts the slope to this share or less

# Programs test these codes, and some look for these words.
SUCCESS, LIMIT, FAILURE, NAN = range(4)
MESSAGES = (
    "Optimization terminated successfully.",
    "Maximum number of iterations has been exceeded.",
    "Desired error not necessarily achieved due to precision loss.",
    "NaN result encountered.",
)


def in_place_of_bfgs(method: Function) -> Function:
    return _replacement(method, BFGS_OPTIONS)


def in_place_of_cg(method: Function) -> Function:
    return _replacement(method, CG_OPTIONS)


def _replacement(method: Function, known: Collection[str]) -> Function:
    solve = in_place_of_lbfgsb(method)

    def replacement(
        fun: Function, x0: Any, args: Any = (), jac: Any = None, callback: Any = None, **given: Any
    ) -> OptimizeResult:
        x0, options = np.ravel(x0), passed_on(given, known)
        given = {name: v for name, v in given.items() if name in known and v is not None}
        options |= _stopping_options(given, x0.size)
        if "hess_inv0" in given:
            guess = _positive_definite(given["hess_inv0"])
            if method not in (lrhb, truncated_newton, grg):  # These do not take a guess.
                options["hess_inv0"] = guess
        xrtol = Options(given, x0.size).number("xrtol", least=-np.inf) or 0.0
        watcher = _Watcher(callback, xrtol, [x0.copy()] if given.get("return_all") else None)
        callback = watcher if watcher.is_needed() else None
        result: OptimizeResult = solve(fun, x0, args, jac, None, callback, **options)

        _set_status(result, watcher.has_stopped)
        inverse = result.pop("hess_inv", None)
        if "hess_inv0" in known:
            result["hess_inv"] = _dense(inverse, x0.size)
        if (iterates := watcher.iterates) is not None:
            is_listed = np.array_equal(iterates[-1], result["x"], equal_nan=True)
            result["allvecs"] = iterates if is_listed else [*iterates, result["x"].copy()]
        if given.get("disp"):
            _display(result)
        return result

    return replacement


def _stopping_options(given: dict[str, Any], n: int) -> dict[str, Any]:
    """Our `gtol` bounds the largest entry of the gradient, and SciPy's bounds its p-norm.

    Since |g|_p <= n^(1/p) max|g_i| for p > 0, the tolerance is divided by n^(1/p). For p < 0,
    |g|_p <= max|g_i| already.
    """
    options: dict[str, Any] = {name: given[name] for name in ("gtol", "maxiter") if name in given}
    if (p := Options(given, n).number("norm", least=-np.inf)) is not None:
        gtol = options.get("gtol", DEFAULT_GTOL)
        options["gtol"] = gtol * max(n, 1) ** (-1 / p) if p > 0 else gtol
    return options


def _positive_definite(guess: Any) -> Array:
    matrix = real_array(guess, "hess_inv0")
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        pass
    else:
        if np.abs(matrix - matrix.T).max() <= np.sqrt(EPS) * np.abs(matrix).max():
            return matrix
    raise ValueError("'hess_inv0' matrix isn't positive definite.")


class _Watcher:
    """The callback that our method gets. It calls the user's, and serves `allvecs` and `xrtol`."""

    def __init__(self, callback: Any, xrtol: float, iterates: list[Array] | None) -> None:
        self._callback, self._xrtol, self.iterates = callback, xrtol, iterates
        self._last: tuple[Array, Array] | None = None  # x and the gradient, an iteration ago
        self.has_stopped = False

    def is_needed(self) -> bool:
        return self._callback is not None or self._xrtol > 0 or self.iterates is not None

    def __call__(self, iterate: OptimizeResult) -> None:
        if self.iterates is not None:
            self.iterates.append(iterate["x"].copy())
        self.has_stopped = self._xrtol > 0 and "jac" in iterate and self._meets_xrtol(iterate)
        if self._callback is not None:
            try:
                self._callback(iterate)
            except StopIteration:
                self.has_stopped = self._callback.stop_iteration = True  # `minimize` reads it
        if self.has_stopped:
            raise StopIteration

    def _meets_xrtol(self, iterate: OptimizeResult) -> bool:
        """Test |s| <= xrtol (xrtol + |x|) for the step s.

        A step may be short only because the trust region cut it, so it counts only if it flattened
        the slope as much as BFGS's line search would have.
        """
        last, (x, gradient) = self._last, (iterate["x"].copy(), iterate["jac"].copy())
        self._last = x, gradient
        if last is None:
            return False
        step = x - last[0]
        is_short = np.linalg.norm(step) <= self._xrtol * (self._xrtol + np.linalg.norm(x))
        return bool(is_short and abs(gradient @ step) <= WOLFE_CURVATURE * abs(last[1] @ step))


def _set_status(result: OptimizeResult, has_stopped: bool) -> None:
    """After a stop by the callback SciPy's own status is 0 too, which `minimize` turns into 99."""
    if has_stopped or result["success"]:
        status = SUCCESS
    elif result.get("status") == 1:
        status = LIMIT
    else:
        status = NAN if np.isnan(np.append(result.get("jac", 0), result["fun"])).any() else FAILURE
    diagnosis = f" {result.get('message', '')}" if status in (FAILURE, NAN) else ""
    result.update(status=status, success=status == SUCCESS, message=MESSAGES[status] + diagnosis)


def _dense(inverse: Any, n: int) -> Array:
    """A method with no inverse Hessian gives NaN, because people take error bars from this."""
    if inverse is None:
        return np.full((n, n), np.nan)
    matrix: Array = np.asarray(inverse.todense() if hasattr(inverse, "todense") else inverse)
    return (matrix + matrix.T) / 2  # SciPy takes it back as `hess_inv0` only if exactly symmetric.


def _display(result: OptimizeResult) -> None:
    if result["success"]:
        print(result["message"])
    else:
        warn(result["message"], OptimizeWarning)
    print(f"         Current function value: {result['fun']:f}")
    print(f"         Iterations: {result.get('nit')}")
    print(f"         Function evaluations: {result.get('nfev')}")
    print(f"         Gradient evaluations: {result.get('njev')}")
