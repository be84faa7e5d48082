import pytest
from hypothesis import settings

from astral_scipy import astral, lrhb

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(params=[astral, lrhb], ids=["astral", "lrhb"])
def method(request):
    """Each method that stands in for L-BFGS-B."""
    return request.param
