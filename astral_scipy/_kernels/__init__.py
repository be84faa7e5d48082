"""The compiled arithmetic, in the fastest build that this processor runs.

Both builds are named `arithmetic`, so that other compiled modules can link to either. The
portable one is in this folder, and the other in `avx2/`. Set ASTRAL_SCIPY_PORTABLE=1 before the
import to use the portable build everywhere.
"""

import os

try:
    from astral_scipy._kernels.cpu import supports_avx2
except ModuleNotFoundError:
    raise ImportError(
        "astral_scipy was imported from a source folder whose kernels are not built. "
        "Start Python in another directory, or install with `pip install -e .`."
    ) from None

if supports_avx2() and os.environ.get("ASTRAL_SCIPY_PORTABLE") != "1":
    __path__.insert(0, os.path.join(os.path.dirname(__file__), "avx2"))
