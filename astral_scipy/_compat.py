"""Ways in for code that never passes `method=`. The only module to name SciPy's privates."""

import contextlib
import importlib
import inspect
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy
from scipy.optimize import OptimizeResult

from astral_scipy._astral.method import astral
from astral_scipy._core.types import EPS, Array, Function

_HOOK = "_minimize_lbfgsb"
_HOOKED_MODULES = ("scipy.optimize._minimize", "scipy.optimize._lbfgsb_py")


class _DefaultFloat(float):
    """SciPy's default, shown in the signature and told apart from an equal argument."""


class _DefaultInt(int):
    """The same for an integer."""


def fmin_l_bfgs_b(
    func: Function,
    x0: Any,
    fprime: Function | None = None,
    args: Any = (),
    approx_grad: bool | int = 0,
    bounds: Any = None,
    m: int = _DefaultInt(10),
    factr: float = _DefaultFloat(1e7),
    pgtol: float = _DefaultFloat(1e-5),
    epsilon: Any = _DefaultFloat(1e-8),
    iprint: int | None = None,
    maxfun: int = _DefaultInt(15000),
    maxiter: int = _DefaultInt(15000),
    disp: int | None = None,
    callback: Function | None = None,
    maxls: int = _DefaultInt(20),
) -> tuple[Array, float, dict[str, Any]]:
    """`astral`, with the interface of `scipy.optimize.fmin_l_bfgs_b`.

    An argument that is given means what it means in SciPy. One that is left out takes
    `astral`'s default, not the value shown in the signature.

    Parameters
    ----------
    func : callable
        ``func(x, *args)`` returns the value and the gradient, or the value alone if
        `fprime` or `approx_grad` is given.
    x0 : array_like
        The start.
    fprime : callable, optional
        The gradient, ``fprime(x, *args)``.
    args : sequence, optional
        Further arguments for `func` and `fprime`.
    approx_grad : bool, optional
        Whether to use finite differences.
    bounds : sequence of (min, max), optional
        None means no bound.
    m : int, optional
        Pairs to remember; `astral`'s `maxcor`.
    factr : float, optional
        `astral`'s `ftol`, in units of the machine precision.
    pgtol : float, optional
        `astral`'s `gtol`.
    epsilon : float or array_like, optional
        The absolute difference step.
    iprint, disp : int, optional
        What to print, as in `astral`.
    maxfun, maxiter, maxls : int, optional
        Limits on evaluations, iterations, and rejected trials in a row.
    callback : callable, optional
        Called after each iteration, as in `astral`.

    Returns
    -------
    x : ndarray
        The solution.
    f : float
        The objective at `x`.
    d : dict
        'warnflag' (0 for convergence, 1 for a limit, 2 otherwise), 'task' (the message),
        'grad' (the gradient at `x`), 'funcalls' and 'nit'.

    Examples
    --------
    >>> from scipy.optimize import rosen, rosen_der
    >>> x, f, d = fmin_l_bfgs_b(rosen, [-1.2, 1.0], rosen_der)
    >>> x.round(4), d["warnflag"]
    (array([1., 1.]), 0)
    """
    named = {
        "maxcor": m,
        "ftol": factr,
        "gtol": pgtol,
        "eps": epsilon,
        "iprint": iprint,
        "maxfun": maxfun,
        "maxiter": maxiter,
        "disp": disp,
        "maxls": maxls,
    }
    options = {k: v for k, v in named.items() if not isinstance(v, _DefaultFloat | _DefaultInt)}
    if options.get("ftol") is not None:
        options["ftol"] = factr * EPS
    jac = None if approx_grad else True if fprime is None else fprime
    result = astral(
        func, np.ravel(x0), tuple(args), jac, bounds=bounds, callback=callback, **options
    )
    info = {
        "grad": result.jac,
        "task": result.message,
        "funcalls": result.nfev,
        "nit": result.nit,
        "warnflag": min(result.status, 2),
    }
    return result.x, result.fun, info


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
    modules = _hooked_modules()
    with _lock:
        if not _replacements:
            _originals[:] = [getattr(module, _HOOK) for module in modules]
        replacement = _in_place_of(_originals[0], method)
        _replacements.append(replacement)
        _install(modules)
    try:
        yield
    finally:
        with _lock:  # blocks in different threads may end in any order
            _replacements.remove(replacement)
            _install(modules)


def _hooked_modules() -> list[Any]:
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


def _in_place_of(original: Function, method: Callable[..., OptimizeResult]) -> Function:
    parameters = inspect.signature(original).parameters

    def replacement(
        fun: Function,
        x0: Any,
        args: Any = (),
        jac: Any = None,
        bounds: Any = None,
        callback: Any = None,
        **options: Any,
    ) -> OptimizeResult:
        # Before SciPy 1.18, fmin_l_bfgs_b passes on a sentinel for these.
        for name in {"disp", "iprint"} & options.keys() & parameters.keys():
            if options[name] is parameters[name].default:
                del options[name]
        if isinstance(jac, str):
            options["finite_diff"], jac = jac, None
            options.pop("eps", None)  # SciPy ignores it when a scheme is named

        # SciPy has wrapped the callback to take a result, and reads this flag afterwards.
        def report(intermediate_result: OptimizeResult) -> None:
            try:
                callback(intermediate_result)
            except StopIteration:
                callback.stop_iteration = True
                raise

        return method(
            fun,
            np.ravel(x0),
            args=tuple(args),
            jac=jac,
            hess=None,
            hessp=None,
            bounds=bounds,
            constraints=(),
            callback=None if callback is None else report,
            **options,
        )

    return replacement
