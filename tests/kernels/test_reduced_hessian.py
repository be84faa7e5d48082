import numpy as np
import pytest
from hypothesis import assume, given
from numpy.testing import assert_allclose, assert_array_equal

from tests.kernels.dense import ONE, bfgs, random_box, seeds, sizes


def written_out(model):
    columns, t, r = model.factors()
    z = np.linalg.solve(t.T, np.array(columns)).T
    return z, z @ r.T @ r @ z.T + model.sigma * (np.eye(model.n) - z @ z.T)


def convex(rng, n):
    root = rng.normal(size=(n, n))
    return root @ root.T / n + np.eye(n), rng.normal(size=n)


def start(build, lower, upper, x, gradient, memory, reinitialise):
    box = build.Box(x.size, lower, upper, ONE)
    model = build.ReducedHessian(x.size, memory, reinitialise)
    point = build.Point(box, x, 0.0, gradient(x))
    model.reset(box, point, 1.0)
    return box, model, point


@given(seed=seeds)
def test_directions_are_those_of_dense_bfgs(build, seed):
    rng = np.random.default_rng(seed)
    hessian, x = convex(rng, 20)

    def gradient(x):
        return (hessian @ x + x**3) / 10

    box, model, point = start(build, -np.inf * ONE, np.inf * ONE, x, gradient, 30, False)
    steps, changes = [], []
    for k in range(7):
        assume(model.rank == k + 1)  # no gradient was so near the span as to be left out
        dense = bfgs(np.full(20, model.sigma), steps, changes)
        direction = model.aim(point)
        assert_allclose(direction, -np.linalg.solve(dense, point.g), atol=1e-7)
        x = point.x + 0.9 * direction
        trial = build.Point(box, x, 0.0, gradient(x))
        steps.append(trial.x - point.x)
        changes.append(trial.g - point.g)
        assert model.advance(build.Secant(point, trial), False)
        point = trial


@pytest.mark.parametrize("memory", [2, 3, 20])
def test_exact_searches_end_a_quadratic_in_n_steps(build, memory):
    hessian, x = convex(np.random.default_rng(1), 8)
    box, model, point = start(build, -np.inf * ONE, np.inf * ONE, x, hessian.dot, memory, True)
    for _ in range(8):
        p = model.aim(point)
        x = point.x - (point.g @ p) / (p @ hessian @ p) * p
        trial = build.Point(box, x, 0.0, hessian @ x)
        model.advance(build.Secant(point, trial), False)
        point = trial
    assert_allclose(point.x, 0, atol=1e-8)


@given(seed=seeds)
def test_factors_stay_consistent_as_the_working_set_changes(build, seed):
    rng = np.random.default_rng(seed)
    (hessian, load), (lower, upper, x) = convex(rng, 40), random_box(rng, 40)
    box, model, point = start(build, lower, upper, x, lambda x: hessian @ x - 3 * load, 4, True)
    working_sets = set()
    for _ in range(7):
        z, dense = written_out(model)
        assert model.rank <= 4
        assert_allclose(z.T @ z, np.eye(model.rank), atol=1e-7)
        assert not z[~point.free].any()
        direction = model.aim(point)
        assert_allclose(dense @ direction, -point.g * point.free, atol=1e-3 * point.optimality)
        path = build.Path(box, point, direction)
        x = path.at(0.5)[0]
        trial = build.Point(box, x, 0.0, hessian @ x - 3 * load)
        assert model.advance(build.Secant(point, trial), path.first_breakpoint < 0.5)
        point = trial
        working_sets.add(point.free.tobytes())
    assume(len(working_sets) > 1)


@pytest.mark.parametrize("bounded", [False, True])
def test_remembered_slopes_give_the_same_direction(build, bounded):
    rng = np.random.default_rng(3)
    (hessian, load), (lower, upper, x) = convex(rng, 300), random_box(rng, 300)
    limits = (lower, upper) if bounded else (-np.inf * ONE, np.inf * ONE)
    box, model, point = start(build, *limits, x, lambda x: hessian @ x - load, 4, True)
    for _ in range(15):
        remembered = model.aim(point).copy()
        direction = model.aim(build.Point(box, point.x, 0.0, point.g))
        assert_allclose(remembered, direction, atol=1e-9 * abs(direction).max())
        path = build.Path(box, point, direction)
        x = path.at(0.5)[0]
        trial = build.Point(box, x, 0.0, hessian @ x - load)
        assert model.advance(build.Secant(point, trial), path.first_breakpoint < 0.5)
        point = trial


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_a_gradient_whose_square_is_out_of_range_becomes_a_unit_column(build, scale):
    g = np.random.default_rng(0).normal(size=300)
    _, model, _ = start(build, -np.inf * ONE, np.inf * ONE, g, lambda x: scale * x, 4, True)
    assert_allclose(model.factors()[0], [g / np.linalg.norm(g)])


def test_binding_a_variable_keeps_the_model_on_the_others(build):
    """Two runs that differ only in a bound on which the last step happens to end."""
    hessian, x0 = convex(np.random.default_rng(2), 12)
    upper, models = np.full(12, np.inf), []
    for _ in range(2):
        box, model, point = start(build, -np.inf * ONE, upper.copy(), x0, hessian.dot, 9, True)
        for _ in range(2):
            x = point.x + 0.1 * model.aim(point)
            trial = build.Point(box, x, 0.0, hessian @ x)
            model.advance(build.Secant(point, trial), False)
            point = trial
        pressing = np.argmin(point.g)
        upper[pressing] = point.x[pressing]
        models.append(written_out(model)[1])
    assert not point.free[pressing]
    others = np.ix_(point.free, point.free)
    assert_allclose(models[1][others], models[0][others], atol=1e-9)


@given(seed=seeds, n=sizes)
def test_path(build, seed, n):
    rng = np.random.default_rng(seed)
    lower, upper, x = random_box(rng, n)
    p, g = rng.normal(size=(2, n))
    box = build.Box(n, lower, upper, ONE)
    point = build.Point(box, x, 0.0, g)
    path, kinks = build.Path(box, point, p), (np.where(p > 0, upper, lower) - x) / p
    assert path.slope == pytest.approx((g * p)[kinks > 0].sum())
    assert (path.first_breakpoint, path.last_breakpoint) == pytest.approx(
        (kinks.min(), kinks.max())
    )
    inner = kinks[(kinks > 0) & (kinks < 5)]
    for alpha in [0.7, *inner[:3]]:
        stopped = kinks <= alpha
        moved = path.at(alpha)[0]
        assert_array_equal(moved[stopped], np.where(p > 0, upper, lower)[stopped])
        assert_allclose(moved[~stopped], (x + alpha * p)[~stopped], atol=1e-15)
        slopes = (g * p)[kinks >= alpha].sum(), (g * p)[~stopped].sum()
        assert path.slopes(point, alpha) == pytest.approx(slopes)
    nearest = (inner[np.abs(inner - 1).argmin()], inner.size == 1) if inner.size else None
    assert path.nearest_breakpoint(1.0, 0.0, 5.0) == nearest


@given(seed=seeds)
def test_path_is_straight_up_to_its_first_breakpoint(build, seed):
    x, p, g = np.random.default_rng(seed).uniform(-0.9, 0.9, (3, 9))
    box = build.Box(9, -ONE, ONE, ONE)
    point = build.Point(box, x, 0.0, g)
    path, kinks = build.Path(box, point, p), (np.sign(p) - x) / p
    first, alpha = kinks.argmin(), kinks.min()
    assert_allclose(path.at(alpha / 2)[0], x + alpha / 2 * p, atol=1e-15)
    assert path.slopes(point, alpha / 2) == pytest.approx((g @ p, g @ p))
    assert path.at(alpha)[0][first] == np.sign(p[first])
    assert path.slopes(point, alpha) == pytest.approx((g @ p, g @ p - g[first] * p[first]))
