import pytest

from astral_scipy._kernels import arithmetic


@pytest.fixture(scope="module")
def build():
    """The build that this process has loaded. `test_builds.py` runs the other."""
    return arithmetic
