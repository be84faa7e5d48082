"""The option `batch_size`."""

import multiprocessing
import time
from concurrent.futures import ThreadPoolExecutor
from math import ceil

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, linprog, lsq_linear, minimize, rosen, rosen_der, rosen_hess

from astral_scipy import AskTell, astral, grg, lrhb, minimize_batch
from astral_scipy._astral.spare_curvature import Block

START = np.array([0.2, -0.5, 0.5, 2.0])
either_gradient = pytest.mark.parametrize("jac", [None, rosen_der], ids=["differences", "given"])


class Run:
    """A solve that records its points, and counts its rounds as `width` workers would."""

    def __init__(self, fun, x0, width, jac=None, bounds=None, method=astral, fills=True, **options):
        self.points, self.values, sizes = [], [], []

        def recorded(x):
            self.points.append(x.copy())
            self.values.append(fun(x))
            return self.values[-1]

        def workers(function, items):
            sizes.append(len(items))
            return list(map(function, items))

        options |= {"workers": workers, "batch_size": width if fills else None}
        self.result = minimize(recorded, x0, jac=jac, bounds=bounds, method=method, options=options)
        self.direct_calls = len(self.points) - sum(sizes)
        self.rounds = self.direct_calls + sum(ceil(size / width) for size in sizes)
        assert self.result.nfev == len(self.points)


def both_runs(*args, **keywords):
    return Run(*args, **keywords, fills=False), Run(*args, **keywords)


def assert_same(result, other):
    assert_array_equal(result.x, other.x)
    for name in "fun", "nit", "nfev", "njev", "message":
        assert result[name] == other[name]


def rosen_pair(x):
    return rosen(x), rosen_der(x)


def unevenly_slow(x):
    time.sleep(1e-4 * (hash(x.tobytes()) % 3))
    return rosen(x)


def least_squares(n, seed=0):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(2 * n, n)) * np.logspace(0, 1, n) + 1
    seen = matrix @ rng.normal(size=n) + rng.normal(size=2 * n)
    return (
        lambda x: np.sum((matrix @ x - seen) ** 2),
        lambda x: 2 * matrix.T @ (matrix @ x - seen),
        (matrix, seen),
    )


@pytest.mark.parametrize("bad", [0, -1, 2.5, "4", np.nan, np.inf, True, [4]])
def test_a_bad_size_is_named(any_method, bad):
    with pytest.raises(ValueError, match="`batch_size` must be a positive integer"):
        minimize(rosen, START, method=any_method, options={"batch_size": bad})


def test_a_batch_of_problems_refuses_it():
    with pytest.raises(ValueError, match=r"`batch_size`.*`max_rows`"):
        minimize_batch(lambda x, rows: x[:, 0] ** 2, np.ones((2, 1)), options={"batch_size": 4})


@either_gradient
def test_one_at_a_time_is_the_serial_run(jac):
    serial, filled = both_runs(rosen, START, 1, jac)
    assert_array_equal(filled.points, serial.points)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@either_gradient
def test_the_result_does_not_depend_on_the_workers(jac):
    def solve(fun, workers):
        options = {"batch_size": 8, "workers": workers}
        return minimize(fun, START, jac=jac, method=astral, options=options)

    alone = solve(rosen, None)
    assert_allclose(alone.x, 1, atol=1e-4)
    assert_same(solve(rosen, 2), alone)
    with ThreadPoolExecutor(5) as threads:
        assert_same(solve(unevenly_slow, threads.map), alone)
    with multiprocessing.Pool(2) as pool:
        assert_same(solve(rosen, pool.map), alone)


@pytest.mark.parametrize("width", [1, 3, 8, 40])
@pytest.mark.parametrize("fun", [rosen, rosen_pair])
def test_ask_gives_one_round(fun, width):
    jac, options = fun is rosen_pair, {"batch_size": width, "covariance": True}
    solver, sizes = AskTell(START, jac, options=options), []
    while not solver.done:
        points = solver.ask()
        assert_array_equal(solver.ask(), points)
        sizes.append(len(points))
        solver.tell([fun(x) for x in points])
        assert solver.result.fun <= rosen(START)
    run = Run(fun, START, width, jac, covariance=True)
    assert_same(solver.result, run.result)
    assert max(sizes) <= width
    assert len(sizes) == run.rounds
    assert_allclose(solver.result.covariance, np.linalg.inv(rosen_hess(np.ones(4))), rtol=0.02)


@pytest.mark.parametrize(("has_gradient", "width"), [(True, 9), (False, 45)])
def test_a_round_that_holds_the_hessian_gives_newton_steps(has_gradient, width):
    f, g, system = least_squares(8)
    run = Run(f, np.ones(8), width, g if has_gradient else None)
    assert_allclose(run.result.x, np.linalg.lstsq(*system, rcond=None)[0], atol=1e-5)
    assert run.direct_calls == 0
    # Beside the start, the first step and the Newton step, the radius grows and the end is checked.
    assert run.rounds <= 8


@pytest.mark.parametrize("width", [4, 8, 64])
@pytest.mark.parametrize("has_gradient", [True, False])
def test_fewer_rounds_within_bounds(has_gradient, width):
    f, g, system = least_squares(10)
    lower, upper = np.r_[np.zeros(8), -1e-5, 0.5], np.r_[np.full(8, 1.5), 1e-5, 0.5]
    serial, filled = both_runs(
        f, np.ones(10), width, g if has_gradient else None, Bounds(lower, upper)
    )
    truth = lsq_linear(*system, (lower, np.nextafter(upper, 2)), method="bvls")
    assert filled.result.success
    assert filled.result.fun == pytest.approx(2 * truth.cost, rel=1e-7)
    assert np.all((lower <= filled.points) & (filled.points <= upper))
    assert filled.rounds < serial.rounds


@pytest.mark.parametrize("width", [2, 4, 5])
@pytest.mark.parametrize("has_gradient", [True, False])
@pytest.mark.parametrize("dtype", [float, np.float32])
def test_a_large_problem_keeps_its_path(method, dtype, has_gradient, width):
    f, g, _ = least_squares(44)
    given = lambda x: dtype(f(x)), np.ones(44), width, g if has_gradient else None
    serial, filled = both_runs(*given, method=method, maxiter=25)
    assert_array_equal(filled.result.x, serial.result.x)
    assert filled.rounds <= serial.rounds


def test_the_checks_and_searches_at_kinks_share_rounds():
    rng = np.random.default_rng(0)
    matrix, seen = rng.normal(size=(40, 4)), rng.normal(size=40)
    serial, filled = both_runs(
        lambda x: np.abs(matrix @ x - seen).sum(),
        np.ones(4),
        8,
        lambda x: matrix.T @ np.sign(matrix @ x - seen),
    )
    truth = -linprog(-seen, A_eq=matrix.T, b_eq=np.zeros(4), bounds=(-1, 1)).fun
    assert filled.result.fun == pytest.approx(truth, rel=1e-5)
    assert filled.rounds < 0.8 * serial.rounds


@either_gradient
@pytest.mark.parametrize("maxfun", [1, 2, 7, 30, 61])
def test_maxfun_counts_spare_points_and_limits_them(jac, maxfun):
    filled = Run(rosen, START, 64, jac, maxfun=maxfun)
    assert filled.result.nfev <= maxfun
    if not filled.result.success:
        assert filled.result.nfev > maxfun - 2 * START.size  # A gradient would not have fitted.
    if jac is not None and not filled.result.success:
        assert filled.rounds >= 0.8 * maxfun  # The solver has asked for one point of each round.


@pytest.mark.parametrize("maxfun", [30, 61, 100])
def test_unused_differences_take_at_most_a_fifth_of_maxfun(maxfun):
    filled = Run(rosen, START, 64, method=lrhb, maxfun=maxfun)
    serial = Run(rosen, START, 64, method=lrhb, fills=False, maxfun=int(0.8 * maxfun))
    assert filled.result.nit >= serial.result.nit


@pytest.mark.parametrize("maxiter", range(1, 12))
def test_a_run_that_is_cut_off_gives_its_lowest_trial(maxiter):
    run = Run(rosen, START, 64, rosen_der, maxiter=maxiter)
    # The points that measure curvature are so close to a trial that they differ little from it.
    assert run.result.fun <= 1.02 * min(run.values)


@either_gradient
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_an_undefined_spare_point_spoils_only_itself(jac, value):
    """Here the last point of every full round fails."""
    solver = AskTell(START, jac is not None, options={"batch_size": 15 if jac is None else 4})
    failures = 0
    while not solver.done:
        points = solver.ask()
        answers = [rosen(x) if jac is None else rosen_pair(x) for x in points]
        if len(points) == (15 if jac is None else 4) and solver.result.fun > 1e-3:
            answers[-1] = value if jac is None else (value, np.full(4, value))
            failures += 1
        solver.tell(answers)
    assert failures > 5
    assert solver.result.success
    assert_allclose(solver.result.x, 1, atol=1e-4)


@pytest.mark.parametrize("keywords", [{}, {"workers": map}, {"checkpoint": "journal"}])
def test_jac_follows_fun_and_only_where_that_is_finite(keywords, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stored, gradients = [], []

    def fun(x):
        stored.append(x)
        return np.sum(30 * x - np.log(x)) if np.all(x > 0) else np.nan

    def jac(x):
        assert np.all(x > 0)
        assert_array_equal(x, stored[-1])
        gradients.append(x)
        return 30 - 1 / x

    options = {"batch_size": 16, **keywords}
    result = minimize(fun, [1.0, 2.0], jac=jac, method=astral, options=options)
    assert_allclose(result.x, 1 / 30, rtol=1e-4)
    assert result.nfev == len(stored) > len(gradients) == result.njev


@either_gradient
@pytest.mark.parametrize("workers", [None, map])
def test_a_checkpoint_resumes_within_a_round(jac, workers, tmp_path):
    calls, plain = [], {"batch_size": 8, "workers": workers}

    def failing(x):
        calls.append(x)
        if len(calls) == 45:
            raise MemoryError
        return rosen(x)

    options = plain | {"checkpoint": tmp_path / "journal"}
    with pytest.raises(MemoryError):
        minimize(failing, START, jac=jac, method=astral, options=options)
    result = minimize(failing, START, jac=jac, method=astral, options=options)
    assert_same(result, minimize(rosen, START, jac=jac, method=astral, options=plain))
    assert len(calls) <= result.nfev + 3  # One call was cut short, and the others check the file.


@pytest.mark.parametrize("scheme", ["2-point", "3-point", "cs"])
def test_every_method_and_scheme(any_method, scheme):
    serial, filled = both_runs(rosen, START, 16, method=any_method, finite_diff=scheme)
    assert filled.result.success
    assert_allclose(filled.result.x, 1, atol=1e-3)
    assert filled.rounds <= serial.rounds
    if any_method is lrhb and scheme != "cs":
        assert filled.rounds < 0.7 * serial.rounds


def test_grg_sends_no_point_of_its_own_accord():
    def points(**options):
        seen, disc = [], {"type": "eq", "fun": lambda x: x @ x - 2}
        minimize(
            lambda x: seen.append(x) or rosen(x),
            START,
            constraints=disc,
            method=grg,
            options=options,
        )
        return {x.tobytes() for x in seen}

    assert points(batch_size=16) <= points()


def test_a_block_update_is_a_series_of_bfgs_updates():
    rng = np.random.default_rng(0)
    model, hessian = (a @ a.T + np.eye(5) for a in rng.normal(size=(2, 5, 5)))
    steps = rng.normal(size=(3, 5))
    steps = np.linalg.solve(np.linalg.cholesky(steps @ hessian @ steps.T), steps)
    expected = model
    for s in steps:
        y, before = hessian @ s, expected @ s
        expected = expected - np.outer(before, before) / (s @ before) + np.outer(y, y) / (s @ y)
    assert_allclose(Block(steps, np.ones(3), steps @ hessian).applied_to(model), expected)
    from_values = Block(steps, np.ones(3), None).applied_to(model)
    assert_allclose(steps @ from_values @ steps.T, np.eye(3), atol=1e-12)


@pytest.mark.parametrize("centre", [63.2, 63.6, 64.0, 64.4])
def test_negative_curvature_does_not_carry_a_peak_away_from_its_data(centre):
    times = np.linspace(0, 100, 101)

    def misfit(p):
        bell = p[0] * np.exp(-(((times - p[1]) / p[2]) ** 2) / 2)
        return np.sum((bell - np.exp(-(((times - 50) / 2) ** 2) / 2)) ** 2)

    def gradient(p):
        return np.array([misfit(p + 1e-30j * e).imag / 1e-30 for e in np.eye(3)])

    assert_allclose(abs(Run(misfit, [1, centre, 3], 4, gradient).result.x), [1, 50, 2], rtol=1e-4)


@either_gradient
def test_a_round_that_runs_out_of_time_keeps_its_value(jac):
    options = {"batch_size": 8, "maxtime": 0}
    result = minimize(rosen, START, jac=jac, method=astral, options=options)
    assert (result.fun, result.status, result.nfev) == (rosen(START), 1, 1)
