"""The compiled kernels, in the fastest build that this processor runs.

Set ASTRAL_SCIPY_PORTABLE=1 before the import to use the portable build everywhere.
"""

import os
from importlib import import_module
from importlib.util import find_spec

_build = import_module(f"{__name__}.portable")
if (
    _build.supports_avx2()
    and os.environ.get("ASTRAL_SCIPY_PORTABLE") != "1"
    and find_spec(f"{__name__}.avx2")
):
    _build = import_module(f"{__name__}.avx2")

Box = _build.Box
BoxQP = _build.BoxQP
CompactBFGS = _build.CompactBFGS
InteriorPoint = _build.InteriorPoint
Path = _build.Path
Point = _build.Point
ReducedHessian = _build.ReducedHessian
Secant = _build.Secant
Woodbury = _build.Woodbury
active_set_passes = _build.active_set_passes
