"""Real libraries on our solver: each test checks the answer, and that we ran."""

import functools
from importlib import import_module
from importlib.util import find_spec

import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose
from scipy import optimize

from astral_scipy import astral, replace_lbfgsb

# An unknown option must fail a test; the libraries' own warnings need not.
pytestmark = pytest.mark.filterwarnings("default", "error::scipy.optimize.OptimizeWarning")
BOUNDS = [(-3, 3), (-2, 2)]
CAMEL_MINIMUM = -1.031628453489877


def camel(x):
    return (
        (4 - 2.1 * x[0] ** 2 + x[0] ** 4 / 3) * x[0] ** 2
        + x[0] * x[1]
        + (4 * x[1] ** 2 - 4) * x[1] ** 2
    )


def needs(library):
    return pytest.mark.skipif(find_spec(library) is None, reason=f"needs {library}")


@pytest.fixture
def counted():
    def method(*args, **kwargs):
        results.append(astral(*args, **kwargs))
        return results[-1]

    results = []
    yield method
    assert any(result.success for result in results)


@pytest.mark.parametrize(
    "search",
    [
        lambda: optimize.basinhopping(
            camel, [2, 1], 20, minimizer_kwargs={"bounds": BOUNDS}, seed=0
        ),
        lambda: optimize.dual_annealing(camel, BOUNDS, maxiter=30, seed=0),
        lambda: optimize.shgo(
            camel, BOUNDS, n=32, sampling_method="sobol", minimizer_kwargs={"method": "L-BFGS-B"}
        ),
        lambda: optimize.differential_evolution(camel, BOUNDS, seed=0),
    ],
    ids=["basinhopping", "dual_annealing", "shgo", "differential_evolution"],
)
def test_global_searches_by_replacement(counted, search):
    with replace_lbfgsb(counted):
        assert search().fun == pytest.approx(CAMEL_MINIMUM, abs=1e-9)


def test_basinhopping_and_dual_annealing_by_method(counted):
    local = {"method": counted, "bounds": BOUNDS}
    hopped = optimize.basinhopping(camel, [2, 1], 20, minimizer_kwargs=local, seed=0)
    annealed = optimize.dual_annealing(camel, BOUNDS, maxiter=30, minimizer_kwargs=local, seed=0)
    assert_allclose([hopped.fun, annealed.fun], CAMEL_MINIMUM, atol=1e-9)


@pytest.mark.skipif(
    np.lib.NumpyVersion(scipy.__version__) < "1.17.0", reason="needs a callable polish"
)
def test_polish_by_method(counted):
    polish = functools.partial(optimize.minimize, method=counted)
    result = optimize.differential_evolution(camel, BOUNDS, polish=polish, seed=0)
    assert result.fun == pytest.approx(CAMEL_MINIMUM, abs=1e-9)


@pytest.fixture
def labelled():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(300, 4))
    return features, 1 * (features @ [1, -2, 0.5, 0] + rng.logistic(size=300) > 0)


@needs("sklearn")
def test_logistic_regression(counted, labelled):
    model = import_module("sklearn.linear_model").LogisticRegression
    with replace_lbfgsb(counted):
        ours = model(tol=1e-8).fit(*labelled)
    assert_allclose(
        ours.coef_, model(solver="newton-cholesky", tol=1e-10).fit(*labelled).coef_, atol=1e-5
    )


@pytest.mark.parametrize("replaced", [True, False])
@needs("sklearn")
def test_gaussian_process(counted, replaced):
    gp = import_module("sklearn.gaussian_process")
    x = np.linspace(0, 6, 40)[:, None]
    y = np.sin(x[:, 0]) + 0.1 * np.random.default_rng(0).normal(size=40)
    model = functools.partial(
        gp.GaussianProcessRegressor, gp.kernels.RBF() + gp.kernels.WhiteKernel()
    )

    def optimizer(objective, theta, bounds):
        result = optimize.minimize(objective, theta, jac=True, bounds=bounds, method=counted)
        return result.x, result.fun

    if replaced:
        with replace_lbfgsb(counted):
            ours = model().fit(x, y)
    else:
        ours = model(optimizer=optimizer).fit(x, y)
    assert_allclose(ours.kernel_.theta, model().fit(x, y).kernel_.theta, atol=1e-3)


@pytest.mark.parametrize("replaced", [True, False])
@needs("statsmodels")
def test_statsmodels(counted, labelled, replaced):
    model = import_module("statsmodels.discrete.discrete_model").Logit(*labelled[::-1])
    if replaced:
        with replace_lbfgsb(counted):
            ours = model.fit(method="lbfgs", disp=False)
    else:
        ours = model.fit(method="minimize", min_method=counted, disp=False)
    assert ours.mle_retvals["converged"]
    assert_allclose(ours.params, model.fit(disp=False).params, atol=1e-3)


@pytest.mark.parametrize("replaced", [True, False])
@needs("lmfit")
def test_lmfit(counted, replaced):
    lmfit = import_module("lmfit")
    t = np.linspace(0, 4, 50)
    start = lmfit.create_params(
        height={"value": 1, "min": 0}, rate={"value": 2, "min": 0, "max": 9}
    )
    fitter = lmfit.Minimizer(
        lambda p: p["height"] * np.exp(-p["rate"] * t) - 3 * np.exp(-0.7 * t), start
    )
    if replaced:
        with replace_lbfgsb(counted):
            fit = fitter.minimize(method="lbfgsb")
    else:
        fit = fitter.scalar_minimize(method=counted)
    assert_allclose([fit.params["height"].value, fit.params["rate"].value], [3, 0.7], atol=1e-4)


@needs("statsmodels")
def test_statsmodels_with_bfgs(counted, labelled):
    model = import_module("statsmodels.discrete.discrete_model").Logit(*labelled[::-1])
    with replace_lbfgsb(counted, also="BFGS"):
        ours = model.fit(method="bfgs", disp=False, retall=True)
    assert ours.mle_retvals["converged"]
    assert ours.mle_retvals["Hinv"].shape == (4, 4)
    assert_allclose(ours.params, model.fit(disp=False).params, atol=1e-3)
