"""DIPY's registration of images by mutual information. Its own test, in 3-D, takes minutes."""

import numpy as np
import pytest
from dipy.align.imaffine import AffineRegistration
from dipy.align.tests.test_imaffine import factors
from dipy.align.tests.test_parzenhist import setup_random_transform
from dipy.align.transforms import regtransforms


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", sorted(name for name, dimension in factors if dimension == 2))
def test_slice(kind, seed):
    transform, rng = regtransforms[kind, 2], np.random.default_rng(seed)
    fixed, moved, *_ = setup_random_transform(transform, factors[kind, 2][0], 1, 1.0, rng=rng)
    found = AffineRegistration(level_iters=[1000, 100, 50]).optimize(fixed, moved, transform, None)
    assert np.abs(fixed - found.transform(moved)).sum() < 0.1 * np.abs(fixed - moved).sum()
