"""The compiled kernels, in the fastest build that this processor runs.

Set ASTRAL_SCIPY_PORTABLE=1 before the import to use the portable build everywhere.
"""

import os
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from astral_scipy._kernels.portable import *  # noqa: F403
else:
    if find_spec(f"{__name__}.portable") is None:
        raise ImportError(
            "astral_scipy was imported from a source folder whose kernels are not built. "
            "Start Python in another directory, or install with `pip install -e .`."
        )
    _build = import_module(f"{__name__}.portable")
    _wanted = _build.supports_avx2() and os.environ.get("ASTRAL_SCIPY_PORTABLE") != "1"
    if _wanted and find_spec(f"{__name__}.avx2"):
        _build = import_module(f"{__name__}.avx2")

    globals().update({name: item for name, item in vars(_build).items() if name[0] != "_"})
