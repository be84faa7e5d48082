"""The parts of the methods' docstrings that they have in common."""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import TypeVar

_SECTIONS = {
    "arguments": """\
fun : callable
    The objective, ``fun(x, *args) -> float``. It may keep or change its `x`, and may
    return NaN or inf where it is undefined.
x0 : array_like, shape (n,)
    The start, which is moved into the bounds.
args : tuple, optional
    Further arguments for `fun` and its derivatives.
jac : callable or bool, optional
    The gradient, ``jac(x, *args)``, or True if `fun` returns (value, gradient).
    Without it, finite differences are used.
bounds : Bounds or sequence of (min, max), optional
    None or an infinity means no bound, and equal bounds fix a variable.
callback : callable, optional
    Called after each iteration as ``callback(xk)`` or, if its one parameter is named
    `intermediate_result`, with an ``OptimizeResult`` holding `x`, `fun`, `jac`, `nit`,
    `nfev` and `optimality`. It may raise ``StopIteration`` to end the run.""",
    "result": """\
x : ndarray
    The solution, within the bounds.
fun : float
    The objective at `x`.
jac : ndarray
    The gradient at `x`; NaN where it is not known, as for a fixed variable when the
    gradient is differenced. If a limit cut the run off at a trial, it is the last iterate's.
optimality : float
    The projected gradient's largest entry.
active_mask : ndarray of int
    -1 for a variable on its lower bound, 1 on its upper bound, and 0 otherwise.
success : bool
    Whether `status` is 0.
status : int
    0 for convergence, 1 for a limit, 2 for a failure, 99 if the callback stopped the run.
message : str
    Why the run ended and, unless it converged, what to try.
nit, nfev, njev : int
    Iterations, calls of `fun` (differences included), and gradients.
history : OptimizeResult
    If asked for: the arrays `fun`, `optimality`, `nfev` and `time` (in seconds), with one
    entry for the start and one for each iteration.""",
    "covariance_field": """\
covariance : ndarray, shape (n, n)
    If asked for: the inverse of f's Hessian at `x`. It is NaN for a variable on a bound and,
    with an ``OptimizeWarning``, wherever it cannot be trusted.""",
    "covariance_option": """\
covariance : bool
    Add `covariance` to the result, for at most 1,000 variables. Its calls of `fun` count in
    `nfev` and against `maxfun`.""",
    "options": """\
gtol : float
    Stop when `optimality` is at most this. By default the run instead ends when what is
    left to gain is under 1e-8 of f's size.
ftol : float
    Stop when a full step gains at most ``ftol * max(|f|, 1)``. Not used by default.
fatol : float
    The gain that may be left, in the units of f. It replaces the default's 1e-8 of f's size.
tol : float
    The default for both `gtol` and `ftol`.
maxiter : int
    The most iterations; 15000 by default.
maxfun : int
    The most calls of `fun`, differences included. Never exceeded; unlimited by default.
maxls : int
    The most rejected trials in a row; 100 by default.
maxtime : float
    The most seconds, checked before each evaluation; unlimited by default.
x_scale : float or array_like
    The size of each variable. Steps are measured in ``x / x_scale``. By default, or with
    'jac', the sizes are learnt.
initial_radius : float
    The first step's largest move, in units of `x_scale`. By default it is 1 if `x_scale` is
    given, and else at most the size of `x0`.
finite_diff : {'2-point', '3-point', 'cs'}
    The scheme used without `jac`. The default, '2-point', turns central when it must.
eps, finite_diff_rel_step : float or array_like
    The absolute or relative difference step; the latter goes first. It is widened if f cannot
    resolve it. By default it follows the noise in f and its curvature.
workers : int or map-like callable
    Processes (-1 for all), or ``workers(function, items)``, for finite differences.
    Processes need a `fun` that pickles.
batch_size : int
    How many points can be evaluated at once. Each call then goes through `workers`, `jac`
    included, and spare places are used to save rounds. The result depends on it, but not on
    `workers`.
checkpoint : str or path-like
    A file in which each call is recorded. If the run is killed, the same program goes on from
    there to the same result, without repeating the recorded calls.
history : bool
    Add `history` to the result, for `plot_convergence`.
disp : bool or 'bar'
    Print a table of progress, thinned on long runs; or show a live line, which needs tqdm.
iprint : int
    If `disp` is not given: print every `iprint` iterations, or only the end if 0.""",
}

_Method = TypeVar("_Method", bound=Callable[..., object])


def documented(method: _Method) -> _Method:
    """Replace each line such as ``{options}`` in the docstring by that section."""
    if method.__doc__:
        method.__doc__ = re.sub(
            r"^( *)\{(\w+)\}$",
            lambda line: textwrap.indent(_SECTIONS[line[2]], line[1]),
            inspect.cleandoc(method.__doc__),
            flags=re.MULTILINE,
        )
    return method
