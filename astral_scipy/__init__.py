"""Solvers for `scipy.optimize.minimize`: pass one as `method`."""

from astral_scipy._astral.method import astral
from astral_scipy._compat.fmin import fmin_l_bfgs_b
from astral_scipy._compat.replace import replace_lbfgsb
from astral_scipy._grg.method import grg
from astral_scipy._lrhb.method import lrhb
from astral_scipy._truncated_newton.method import truncated_newton

__all__ = ["astral", "fmin_l_bfgs_b", "grg", "lrhb", "replace_lbfgsb", "truncated_newton"]
