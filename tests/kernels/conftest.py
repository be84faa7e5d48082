from importlib import import_module

import pytest

from astral_scipy._kernels import portable


@pytest.fixture(scope="module", params=["portable", "avx2"])
def build(request):
    """Each build of the kernels that this processor runs."""
    if request.param == "avx2" and not portable.supports_avx2():
        pytest.skip("this processor lacks AVX2")
    return import_module(f"astral_scipy._kernels.{request.param}")
