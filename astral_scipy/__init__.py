"""Solvers for `scipy.optimize.minimize`: pass one as `method`."""

from importlib import metadata as _metadata

from astral_scipy._astral.ask_tell import AskTell
from astral_scipy._astral.batch import minimize_batch
from astral_scipy._astral.method import astral
from astral_scipy._compat.fmin import fmin_l_bfgs_b
from astral_scipy._compat.notebook import load_ipython_extension as load_ipython_extension
from astral_scipy._compat.notebook import unload_ipython_extension as unload_ipython_extension
from astral_scipy._compat.replace import replace_lbfgsb
from astral_scipy._grg.method import grg
from astral_scipy._lrhb.method import lrhb
from astral_scipy._plot import plot_convergence
from astral_scipy._truncated_newton.method import truncated_newton

__all__ = [
    "AskTell",
    "astral",
    "fmin_l_bfgs_b",
    "grg",
    "lrhb",
    "minimize_batch",
    "plot_convergence",
    "replace_lbfgsb",
    "truncated_newton",
]

try:
    __version__ = _metadata.version("astral-scipy")
except _metadata.PackageNotFoundError:  # An application may bundle the package without it.
    __version__ = "0+unknown"
