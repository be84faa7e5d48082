"""`replace_lbfgsb`: another method in the place of SciPy's own."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterable, Iterator

from scipy.optimize import OptimizeResult

from astral_scipy._astral.method import astral
from astral_scipy._compat.bfgs import in_place_of_bfgs, in_place_of_cg
from astral_scipy._compat.lbfgsb import in_place_of_lbfgsb
from astral_scipy._compat.methods import LBFGSB, METHODS, calling_modules, chosen_methods
from astral_scipy._compat.tnc import in_place_of_tnc
from astral_scipy._types import Function

# For each method that can be swapped, this makes one of ours take and return what SciPy's does.
ADAPTERS: dict[str, Callable[[Function], Function]] = {
    LBFGSB: in_place_of_lbfgsb,
    "BFGS": in_place_of_bfgs,
    "CG": in_place_of_cg,
    "TNC": in_place_of_tnc,
}

_lock = threading.Lock()
# For each method, these hold SciPy's function in each module that calls it, and the replacements
# of the open blocks with the newest last.
_originals: dict[str, dict[object, Function]] = {}
_replacements: dict[str, list[Function]] = {name: [] for name in ADAPTERS}


@contextlib.contextmanager
def replace_lbfgsb(
    method: Callable[..., OptimizeResult] = astral, *, also: str | Iterable[str] = ()
) -> Iterator[None]:
    """Send SciPy's L-BFGS-B calls to `method` inside a ``with`` block.

    This reaches libraries that ask for L-BFGS-B by name, through `minimize` or
    `scipy.optimize.fmin_l_bfgs_b`. It acts on the whole process, other threads included,
    and cannot be relied on in worker processes. Blocks nest: each of SciPy's methods goes to
    the newest block that replaces it. SciPy is restored on any exit.

    Parameters
    ----------
    method : callable, optional
        A custom method for `scipy.optimize.minimize`; `astral` by default.
    also : str or sequence of str, optional
        More methods to replace, in any letter case: 'BFGS', 'CG', 'TNC', or 'all' for the
        three. Their ``fmin_*`` functions are replaced too, and their results keep the
        fields and status codes that SciPy gives them.

    Raises
    ------
    ValueError
        If `also` names a method that cannot be replaced.
    RuntimeError
        If this version of SciPy lacks a private function that is replaced.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen
    >>> with replace_lbfgsb():
    ...     result = minimize(rosen, [-1.2, 1.0], method="L-BFGS-B")
    >>> "active_mask" in result
    True
    >>> with replace_lbfgsb(also=("BFGS", "TNC")):
    ...     result = minimize(rosen, [-1.2, 1.0])
    >>> "active_mask" in result, result.hess_inv.shape
    (True, (2, 2))
    """
    if not callable(method):
        raise ValueError("`method` must be callable, such as astral_scipy.astral.")
    with contextlib.ExitStack() as stack:
        for name in chosen_methods(also, ADAPTERS, "`also`", "replace"):
            stack.enter_context(_replaced(name, ADAPTERS[name](method)))
        yield


@contextlib.contextmanager
def _replaced(name: str, replacement: Function) -> Iterator[None]:
    function, in_force = METHODS[name].function, _replacements[name]

    def install() -> None:
        for module, original in _originals[name].items():
            setattr(module, function, in_force[-1] if in_force else original)

    with _lock:
        if not in_force:
            _originals[name] = {m: getattr(m, function) for m in calling_modules(name)}
        # `show_options` prints the docstring of whichever function is installed.
        functools.update_wrapper(replacement, next(iter(_originals[name].values())), updated=())
        in_force.append(replacement)
        install()
    try:
        yield
    finally:
        with _lock:  # Blocks in different threads may end in any order.
            in_force.remove(replacement)
            install()
