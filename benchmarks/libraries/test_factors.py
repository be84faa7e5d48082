"""factor_analyzer's documented uses, on made-up data (its source archive has no tests)."""

import warnings

import numpy as np
import pytest
from factor_analyzer import (
    ConfirmatoryFactorAnalyzer,
    FactorAnalyzer,
    ModelSpecificationParser,
    factor_analyzer,
)
from factor_analyzer import confirmatory_factor_analyzer as confirmatory
from sklearn.utils import check_array

seeds = pytest.mark.parametrize("seed", range(4))


@pytest.fixture(autouse=True)
def new_scikit_learn(monkeypatch):
    def renamed(data, force_all_finite=True, **rest):
        return check_array(data, ensure_all_finite=force_all_finite, **rest)

    for module in (factor_analyzer, confirmatory):
        monkeypatch.setattr(module, "check_array", renamed)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*ailed to converge")
        yield


def survey(seed, factors=3, items=4, people=400):
    rng = np.random.default_rng(seed)
    pattern = np.kron(np.eye(factors), np.ones((items, 1)))
    loadings = pattern * rng.uniform(0.5, 0.9, pattern.shape)
    noise = rng.normal(size=(people, len(pattern))) * np.sqrt(1 - (loadings**2).sum(1))
    return rng.normal(size=(people, factors)) @ loadings.T + noise, loadings


@seeds
@pytest.mark.parametrize("method", ["minres", "ml"])
@pytest.mark.parametrize("factors", [2, 3, 5])
def test_exploratory(seed, method, factors):
    data, loadings = survey(seed)
    fit = FactorAnalyzer(factors, rotation=None, method=method).fit(data)
    if factors == 3:
        assert np.abs(fit.get_communalities() - (loadings**2).sum(1)).max() < 0.2


@seeds
@pytest.mark.parametrize("unit", [1, 5])
def test_confirmatory(seed, unit):
    data, loadings = survey(seed, factors=2)
    model = ModelSpecificationParser.parse_model_specification_from_array(data, 1 * (loadings > 0))
    fit = ConfirmatoryFactorAnalyzer(model, disp=False).fit(unit * data)
    assert np.abs(fit.get_model_implied_cov() / unit**2 - np.cov(data.T)).max() < 0.25
