"""A run that is cut short and run again is the uninterrupted run, for hardly any more calls."""

import contextlib
import hashlib
import json
import multiprocessing
import os
import shutil
import struct
import subprocess
import sys
import threading
import zlib
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from scipy import sparse
from scipy.optimize import (
    LinearConstraint,
    NonlinearConstraint,
    minimize,
    rosen,
    rosen_der,
    rosen_hess,
    rosen_hess_prod,
)
from scipy.sparse.linalg import aslinearoperator

from astral_scipy import AskTell, astral, grg, lrhb, minimize_batch, truncated_newton

X0, BOUNDS = np.array([-1.2, 1.0, 0.0]), [(-2, 0.9)] * 3
STORED = Path(__file__).parents[1] / "data/journal-format-1.bin"


@pytest.fixture(autouse=True)
def syncs(monkeypatch):
    """The file's size at each sync. Real ones would make these tests slow on a real disk."""
    sizes = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: sizes.append(os.fstat(descriptor).st_size))
    return sizes


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.journal"


class Killed(BaseException):
    pass


class Meter:
    """Counts the finished calls of some functions, and dies at the call after `life` in all."""

    def __init__(self, life=None):
        self.life, self.calls, self.points = life, Counter(), []

    def __call__(self, function, name="fun"):
        def counted(x, *args):
            if self.calls.total() == self.life:
                raise Killed
            self.calls[name] += 1
            if name == "fun":
                self.points.append(x.copy())
            return function(x, *args)

        return counted


def solve(path, fun=rosen, life=None, x0=X0, method=astral, options=(), **given):
    """Return the result, or None after a death, and the meter."""
    meter = Meter(life)
    for name in {"jac", "hess", "hessp"} & set(given):
        given[name] = meter(given[name], name) if callable(given[name]) else given[name]
    if callable(given.get("constraints")):
        given["constraints"] = given["constraints"](meter)
    options = {"checkpoint": path, **dict(options)}
    try:
        return minimize(meter(fun), x0, method=method, options=options, **given), meter
    except Killed:
        return None, meter


def assert_same(found, expected):
    fields = set(expected) - {"hess_inv"}
    assert_equal({name: found[name] for name in fields}, {name: expected[name] for name in fields})


def assert_resumes(path, **given):
    whole, needed = solve(None, **given)
    spent, deaths = Counter(), 4
    for _ in range(deaths):
        result, meter = solve(path, life=needed.calls.total() // (deaths + 1), **given)
        assert result is None
        spent += meter.calls
    resumed, meter = solve(path, **given)
    assert whole.success
    assert_same(resumed, whole)
    for name, count in (spent + meter.calls).items():
        # Each resumption checks each function once, and may call `fun` again for `jac`'s sake.
        assert count <= needed.calls[name] + deaths * (1 + (name == "fun" and len(spent) > 1))


def both(x):
    return rosen(x), rosen_der(x)


@pytest.mark.parametrize(
    "given",
    [{}, {"jac": rosen_der}, {"fun": both, "jac": True}, {"options": {"finite_diff": "cs"}}],
    ids=["differences", "jac", "combined", "complex"],
)
def test_each_method_resumes_bit_for_bit(path, any_method, given):
    assert_resumes(path, method=any_method, bounds=BOUNDS, **given)


@pytest.mark.parametrize(
    "given",
    [
        {"fun": lambda x: np.abs(x - 0.3).sum() + x @ x},
        {"fun": lambda x: rosen(x) if x[1] < 1.05 else np.nan},
        {"fun": lambda x: x @ x + np.cosh(x[0]), "options": {"covariance": True}},
        {"jac": rosen_der, "options": {"covariance": True}},
        {"jac": rosen_der, "hess": rosen_hess},
        {"jac": rosen_der, "hess": lambda x: sparse.coo_array(rosen_hess(x))},
        {"jac": rosen_der, "hessp": rosen_hess_prod, "method": truncated_newton},
        {
            "fun": lambda x, a: a * rosen(x),
            "jac": lambda x, a: a * rosen_der(x),
            "hessp": lambda x, v, a: a * rosen_hess_prod(x, v),
            "args": (3.0,),
        },
    ],
    ids=["kink", "nan", "covariance", "covariance-jac", "hess", "sparse", "hessp", "args"],
)
def test_each_phase_and_function_is_recorded(path, given):
    assert_resumes(path, **given)


def test_a_hessian_that_is_an_operator_is_called_again_but_f_is_not(path):
    given = {"jac": rosen_der, "hess": lambda x: aslinearoperator(rosen_hess(x))}
    whole, _ = solve(path, **given)
    again, meter = solve(path, **given)
    assert_same(again, whole)
    assert meter.calls["fun"] == 1


def in_a_ball(meter, radius=1.0, limit=0.5):
    ball = {"type": "ineq", "fun": meter(lambda x, r: r**2 - x @ x, "ball"), "args": [radius]}
    product = NonlinearConstraint(
        meter(lambda x: x[0] * x[1], "product"),
        -np.inf,
        limit,
        meter(lambda x: [x[1], x[0], 0], "slopes"),
    )
    return [ball, product, LinearConstraint([1, 1, 1], -5, 5)]


def test_constraints_are_recorded(path):
    assert_resumes(path, method=grg, constraints=in_a_ball)


def test_each_record_is_synced_before_the_next_call(path, syncs):
    sizes = []

    def fun(x):
        assert path.stat().st_size in syncs[-2:]  # A new file's folder is synced after it.
        sizes.append(path.stat().st_size)
        return rosen(x)

    solve(path, fun, options={"maxiter": 3})
    assert np.all(np.diff(sizes) > 0)


def test_a_finished_run_costs_one_call_which_is_at_the_solution(path):
    seen = [], []
    whole, _ = solve(path, callback=seen[0].append)
    before = path.read_bytes()
    again, meter = solve(path, callback=seen[1].append)
    assert_same(again, whole)
    assert_equal(*seen)
    assert_array_equal(meter.points, [whole.x])
    assert path.read_bytes() == before
    early, meter = solve(path, options={"gtol": 1e-2})
    # As without a journal, the last call is at x or is one of its forward differences.
    moves = np.abs(meter.points[-1] - early.x)
    assert np.count_nonzero(moves) <= 1
    assert moves.max() < 2 * np.sqrt(np.finfo(float).eps)


@pytest.mark.parametrize("life", range(20, 26))
def test_derivatives_may_read_what_fun_last_stored(path, life):
    def run(path, life):
        stored = {}
        return solve(
            path,
            lambda x: stored.update(x=x) or rosen(x),
            life,
            jac=lambda x: rosen_der(stored["x"]),
        )[0]

    run(path, life)
    assert_same(run(path, None), run(None, None))


SCRIPT = """
import os, sys, time
import numpy as np
from scipy.optimize import minimize, rosen
from astral_scipy import astral

calls = 0
def fun(x):
    global calls
    if (calls := calls + 1) == 30:
        print("under way", flush=True)
        time.sleep(600)
    return rosen(x)

minimize(fun, [-1.2, 1.0, 0.0], method=astral, options={"checkpoint": sys.argv[1]})
"""


def test_a_real_process_is_killed_and_resumed(path):
    with subprocess.Popen([sys.executable, "-c", SCRIPT, path], stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline().strip() == b"under way"
            assert_refused(path, "in use by another run", calls=0)
        finally:
            process.kill()
    (whole, needed), (resumed, meter) = solve(None), solve(path)
    assert_same(resumed, whole)
    assert meter.calls["fun"] == needed.calls["fun"] - 29 + 1


def test_a_file_that_is_cut_anywhere_is_resumed(path):
    options = {"maxiter": 1}
    whole, _ = solve(path, jac=rosen_der, options=options)
    data = path.read_bytes()
    for size in range(0, len(data), 13):
        for tail in (b"", bytes(200)) if size > 40 else (b"",):
            path.write_bytes(data[:size] + tail)
            assert_same(solve(path, jac=rosen_der, options=options)[0], whole)
            assert path.read_bytes().endswith(data[-500:]) or tail


def test_damage_in_the_middle_loses_only_its_own_record(path):
    whole, needed = solve(path, jac=rosen_der)
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 0xFF
    path.write_bytes(data)
    resumed, meter = solve(path, jac=rosen_der)
    assert resumed.success
    assert resumed.fun <= whole.fun
    assert meter.calls.total() < needed.calls.total() / 2


def assert_refused(path, match, calls, **given):
    before, count = path.read_bytes(), []
    fun = given.pop("fun", rosen)
    with pytest.raises(ValueError, match=f"`checkpoint`.*{match}"):
        solve(path, lambda x: count.append(0) or fun(x), **given)
    assert len(count) <= calls
    assert path.read_bytes() == before


@pytest.mark.parametrize("life", [2, 9, 60, None])
@pytest.mark.parametrize(
    "fun", [lambda x: rosen(x) + 1e-3, lambda x: 1.001 * rosen(x), lambda x: np.nan]
)
def test_another_objective_is_refused(path, life, fun):
    solve(path, life=life)
    assert_refused(path, "another problem", 3, fun=fun)


def test_objectives_that_agree_at_the_start_are_told_apart(path):
    def loss(signs):
        return lambda w: np.logaddexp(0, signs * (w[0] + w[1] * np.arange(5))).sum()

    solve(path, loss(np.array([1, -1, 1, -1, -1])), x0=np.zeros(2))
    other = loss(np.array([1, 1, -1, 1, -1]))
    assert_refused(path, "another problem", 1, fun=other, x0=np.zeros(2))


@pytest.mark.parametrize(
    ("given", "match"),
    [
        ({"x0": X0 + 0.1}, "`x0`"),
        ({"x0": np.zeros(4)}, "`x0`"),
        ({"bounds": BOUNDS}, "`bounds`"),
        ({"jac": lambda x: 2 * rosen_der(x)}, "`jac`"),
        ({"constraints": lambda meter: in_a_ball(meter, limit=0.6)}, "`constraints`"),
        ({"constraints": lambda meter: in_a_ball(meter, radius=1.01)}, r"`constraints\[0\].fun`"),
    ],
)
def test_another_problem_is_refused(path, given, match):
    first = {"method": grg, "jac": rosen_der, "constraints": in_a_ball}
    solve(path, **first)
    assert_refused(path, match, 1, **first | given)


@pytest.mark.parametrize("life", [1, 3, 40, 150])
@pytest.mark.parametrize("noise", [1e-12, 1e-7, 1e-3])
def test_random_noise_is_allowed_for_and_replayed(path, life, noise):
    rng = np.random.default_rng(life)

    def noisy(x):
        return 1 + rosen(x) + noise * rng.normal()

    _, first = solve(path, noisy, life)
    _, second = solve(path, noisy, 6)
    repeated = [any(np.array_equal(x, y) for y in first.points) for x in second.points]
    assert repeated[0]
    assert sum(repeated) < 5
    assert_refused(path, "another problem", 5, fun=lambda x: noisy(x) + 1)


@pytest.mark.parametrize("offset", [0, 1])
def test_another_machines_round_off_is_allowed_for(path, offset):
    whole, _ = solve(path, lambda x: offset + rosen(x))
    assert_same(solve(path, lambda x: offset + rosen(x) + 5e-16)[0], whole)


@pytest.mark.parametrize(
    ("data", "match"),
    [(b"x,y\n1,2\n", "not a journal"), (b"astral-scipy journal, format 12\n", "format 12")],
)
def test_another_kind_of_file_is_refused(path, data, match):
    path.write_bytes(data)
    assert_refused(path, match, 0)


def test_a_path_that_cannot_be_written_is_refused(tmp_path):
    for path in (tmp_path, tmp_path / "missing" / "run", "", "a\0b", os.devnull, True, 3):
        with pytest.raises(ValueError, match="`checkpoint`"):
            solve(path, life=0)


def test_one_process_cannot_open_a_file_twice(path):
    def callback(x):
        assert_refused(path, "in use", 0)

    assert solve(path, callback=callback, options={"maxiter": 2})[0].nit == 2


def test_batches_and_ask_tell_refuse_it(path):
    with pytest.raises(ValueError, match="`checkpoint`"):
        minimize_batch(lambda x, rows: rosen(x.T), np.zeros((2, 2)), options={"checkpoint": path})
    with pytest.raises(ValueError, match="`checkpoint`"):
        AskTell(X0, options={"checkpoint": path})


@pytest.mark.parametrize("limit", [{"maxiter": 10}, {"maxfun": 50}])
def test_a_raised_limit_goes_on(path, method, limit):
    _, first = solve(path, method=method, options=limit)
    (resumed, second), (whole, needed) = solve(path, method=method), solve(None, method=method)
    assert_same(resumed, whole)
    assert (first.calls + second.calls).total() <= needed.calls.total() + 1


def test_another_path_goes_on_from_the_best_point_and_can_be_resumed(path, tmp_path, any_method):
    given = {"method": any_method, "jac": rosen_der}
    _, first = solve(path, life=60, method=lrhb, jac=rosen_der, options={"initial_radius": 0.03})
    best = min(first.points, key=rosen)
    copy = shutil.copy(path, tmp_path / "copy")
    expected, needed = solve(None, x0=best, **given)
    assert_same(solve(copy, **given)[0], expected)
    assert solve(path, life=needed.calls.total() // 2, **given)[0] is None
    resumed, meter = solve(path, **given)
    assert_same(resumed, expected)
    assert meter.calls.total() < needed.calls.total() * 0.75


@pytest.mark.parametrize("is_wrapped", [False, True])
@pytest.mark.parametrize("workers_later", [1, map])
def test_the_finished_calls_of_a_round_are_kept(path, is_wrapped, workers_later):
    x0, last_has_begun = np.zeros(6), threading.Event()

    def first_is_slow(x):
        if x[5]:
            last_has_begun.set()
        if x[0]:
            last_has_begun.wait(60)
            raise Killed
        return rosen(x)

    with ThreadPoolExecutor(2) as pool:
        mapper = (lambda *given: list(pool.map(*given))) if is_wrapped else pool.map
        assert solve(path, first_is_slow, x0=x0, options={"workers": mapper})[0] is None
    whole, needed = solve(None, x0=x0, options={"maxiter": 2})
    resumed, meter = solve(path, x0=x0, options={"workers": workers_later, "maxiter": 2})
    assert_same(resumed, whole)
    assert meter.calls.total() <= needed.calls.total() - 5 + 1  # The start and four are kept.


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(("fun", "jac"), [(rosen, None), (rosen, rosen_der), (both, True)])
def test_values_and_gradients_from_processes_are_recorded(path, fun, jac):
    options = {"covariance": True, "checkpoint": path, "workers": 2}
    shared = minimize(fun, X0, jac=jac, method=astral, options=options)
    again, meter = solve(path, fun, jac=jac, options={"covariance": True})
    assert_same(shared, solve(None, fun, jac=jac, options={"covariance": True})[0])
    assert_same(again, shared)
    assert meter.calls["fun"] <= 2


@contextlib.contextmanager
def dask_client(_):
    distributed = pytest.importorskip("dask.distributed")
    with distributed.Client(
        processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as client:
        yield client


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize("kind", [multiprocessing.Pool, ProcessPoolExecutor, dask_client])
def test_the_calls_of_the_users_pool_are_recorded(path, kind):
    with kind(2) as pool:
        options = {"checkpoint": path, "workers": pool.map, "maxiter": 2}
        shared = minimize(rosen, X0, method=astral, options=options)
    again, meter = solve(path, options={"maxiter": 2})
    assert_same(shared, solve(None, options={"maxiter": 2})[0])
    assert_same(again, shared)
    assert meter.calls["fun"] == 1


def records_as_documented(data):
    line, _, data = data.partition(b"\n")
    assert line == b"astral-scipy journal, format 1"
    while data:
        marker, length, checksum = struct.unpack_from("<4sQI", data)
        body, data = data[16 : 16 + length], data[16 + length :]
        assert (marker, checksum) == (b"\x89REC", zlib.crc32(body))
        text, _, rest = body.partition(b"\n")
        head, numbers, arrays = json.loads(text), np.frombuffer(rest, "<f8"), {}
        for name, shape in head["arrays"]:
            part, numbers = np.split(numbers, [np.prod(shape, dtype=int)])
            arrays[name] = part.reshape(shape)
        assert not numbers.size
        yield head["name"], head["key"], arrays


def test_the_file_is_as_the_manual_says(path):
    result, meter = solve(path, jac=rosen_der)
    (name, _, problem), *calls = records_as_documented(path.read_bytes())
    assert name == "problem"
    assert_array_equal(problem["x0"], X0)
    assert Counter(name for name, _, _ in calls) == {"fun": result.nfev, "jac": result.njev}
    points = {hashlib.sha256(x.tobytes()).hexdigest()[:32]: x for x in meter.points}
    for name, key, arrays in calls:
        assert_array_equal(arrays["answer"], (rosen if name == "fun" else rosen_der)(points[key]))


def test_a_stored_journal_of_format_1_still_opens(path):
    """It holds an unfinished run with one restart and a torn end, and is never written again."""
    shutil.copy(STORED, path)
    values = []
    result, meter = solve(
        path,
        bounds=BOUNDS,
        jac=rosen_der,
        callback=lambda x: values.append(rosen(x)),
    )
    expected = minimize(rosen, X0, jac=rosen_der, bounds=BOUNDS, method="L-BFGS-B", tol=1e-14)
    assert result.success
    assert_allclose(result.x, expected.x, atol=1e-4)
    assert max(values) < rosen(np.clip(X0, -2, 0.9)) / 10
    assert not any(np.array_equal(x, np.clip(X0, -2, 0.9)) for x in meter.points)
    assert_refused(path, "another problem", 2, fun=lambda x: rosen(x) + 1, bounds=BOUNDS)
