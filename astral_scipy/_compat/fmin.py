"""`astral`, with the interface of `scipy.optimize.fmin_l_bfgs_b`."""

from typing import Any

import numpy as np

from astral_scipy._astral.method import astral
from astral_scipy._types import EPS, Array, Function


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

    The signature is that of SciPy 1.17. SciPy 1.18 dropped `iprint` and `disp`, so pass the
    arguments after `epsilon` by keyword.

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
