"""`replace_lbfgsb`: another method in the place of SciPy's own L-BFGS-B."""

import contextlib
import importlib
import math
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy
from scipy.optimize import LbfgsInvHessProduct, OptimizeResult

from astral_scipy._astral.method import astral
from astral_scipy._compat.fixed import (
    kept_variables,
    narrowed_options,
    widen_best,
    widen_result,
    widened,
)
from astral_scipy._interface.bounds import UnusableStart
from astral_scipy._types import Function

_HOOK = "_minimize_lbfgsb"
_HOOKED_MODULES = ("scipy.optimize._minimize", "scipy.optimize._lbfgsb_py")


_lock = threading.Lock()
_originals: list[Function] = []  # SciPy's own, one for each hooked module, while any block is open
_replacements: list[Function] = []  # of the open blocks, newest last


@contextlib.contextmanager
def replace_lbfgsb(method: Callable[..., OptimizeResult] = astral) -> Iterator[None]:
    """Send SciPy's L-BFGS-B calls to `method` inside a ``with`` block.

    This reaches libraries that ask for L-BFGS-B by name, through `minimize` or
    `scipy.optimize.fmin_l_bfgs_b`. It acts on the whole process, other threads included,
    and cannot be relied on in worker processes. Blocks nest, the newest taking effect, and
    SciPy is restored on any exit.

    Parameters
    ----------
    method : callable, optional
        A custom method for `scipy.optimize.minimize`; `astral` by default.

    Raises
    ------
    RuntimeError
        If this version of SciPy lacks the private function that is replaced.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen
    >>> with replace_lbfgsb():
    ...     result = minimize(rosen, [-1.2, 1.0], method="L-BFGS-B")
    >>> "active_mask" in result
    True
    """
    if not callable(method):
        raise ValueError("`method` must be callable, such as astral_scipy.astral.")
    modules = hooked_modules()
    with _lock:
        if not _replacements:
            _originals[:] = [getattr(module, _HOOK) for module in modules]
        replacement = in_place_of_lbfgsb(method)
        _replacements.append(replacement)
        _install(modules)
    try:
        yield
    finally:
        with _lock:  # blocks in different threads may end in any order
            _replacements.remove(replacement)
            _install(modules)


def hooked_modules() -> list[Any]:
    with contextlib.suppress(ImportError):
        modules = [importlib.import_module(name) for name in _HOOKED_MODULES]
        if all(callable(getattr(module, _HOOK, None)) for module in modules):
            return modules
    raise RuntimeError(
        f"replace_lbfgsb cannot work with SciPy {scipy.__version__}, which lacks the private "
        f"function {_HOOK} that it replaces. Pass method=astral to minimize instead."
    )


def _install(modules: list[Any]) -> None:
    for module, original in zip(modules, _originals, strict=True):
        setattr(module, _HOOK, _replacements[-1] if _replacements else original)


def in_place_of_lbfgsb(method: Callable[..., OptimizeResult]) -> Function:
    """The caller is a library that expects the installed SciPy, and so its habits."""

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
        kept, fixed = (None, None) if callable(jac) or bounds is None else kept_variables(bounds)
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
            if not _is_about(error, x0):  # it came from a solve inside the objective
                raise
            result = _unstarted(x0, str(error))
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


def _is_about(error: UnusableStart, x0: Any) -> bool:
    return error.x0.shape == x0.shape and np.array_equal(error.x0, x0.astype(float), equal_nan=True)


def _unstarted(x0: Any, reason: str) -> OptimizeResult:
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
