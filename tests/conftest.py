import pytest
from hypothesis import settings

from astral_scipy import astral, grg, lrhb, truncated_newton

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(params=[astral, lrhb], ids=["astral", "lrhb"])
def method(request):
    """Each method that stands in for L-BFGS-B."""
    return request.param


@pytest.fixture(params=[astral, lrhb, truncated_newton, grg], ids=lambda method: method.__name__)
def any_method(request):
    return request.param
