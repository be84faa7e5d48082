"""The comparison of one solve, within this process."""

import inspect
import os
import random
import signal
import sys
import time
import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize, rosen, rosen_der

from astral_scipy import astral
from astral_scipy._command import comparison, records, side_run, verdict
from astral_scipy._command.table import Table
from astral_scipy._compat.methods import METHODS, calling_modules

X0 = [-1.2, 1.0]
NEWTONS = "Newton-CG", "dogleg", "trust-ncg", "trust-exact", "trust-krylov", "trust-constr"
posix = pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")


@pytest.fixture
def compare(tmp_path, monkeypatch):
    """Calling this starts to compare every method, and returns a reader of the records."""

    def start():
        for name, method in METHODS.items():
            modules = calling_modules(name)
            scipys = getattr(modules[0], method.function)
            hook = comparison.Comparison(name, scipys, astral, str(tmp_path))
            for module in modules:
                monkeypatch.setattr(module, method.function, hook)
        return lambda: list(records.read(str(tmp_path), None))

    return start


def bowl(x):
    return (x[0] - 1) ** 2 + 3 * (x[1] - 2) ** 2


def test_the_table_of_methods_is_scipys():
    assert {name.lower() for name in METHODS} == set(optimize._minimize.MINIMIZE_METHODS)
    for name, method in METHODS.items():
        parameters = inspect.signature(
            getattr(calling_modules(name)[0], method.function)
        ).parameters
        names = [parameter.replace("grad", "jac") for parameter in parameters][3:]
        assert names[: len(method.positional.split())] == method.positional.split()


@pytest.mark.parametrize("name", list(METHODS)[1:])
def test_any_method_is_compared_with_ours_at_its_defaults(compare, name):
    given = {}
    if name not in ("Nelder-Mead", "Powell", "COBYLA", "COBYQA"):
        given["jac"] = lambda x: np.array([2, 6]) * (x - [1, 2])
    if name in NEWTONS:
        given["hess"] = lambda x: np.diag([2.0, 6.0])

    def solve():
        seen = []

        def callback(intermediate_result):
            seen.append(type(intermediate_result))

        return minimize(bowl, X0, method=name, tol=0.1, callback=callback, **given), seen

    plain, seen_plainly = solve()
    solves = compare()
    result, seen = solve()
    assert_array_equal(result.x, plain.x)
    assert (result.nfev, seen) == (plain.nfev, seen_plainly)
    (record,), alone = solves(), minimize(bowl, X0, method=astral, **given)
    assert (record["method"], record["our_method"]) == (name, "astral")
    assert (record["ours"]["calls"], record["ours"]["fun"]) == (alone.nfev, alone.fun)
    assert record["scipy"]["fun"] == plain.fun


@pytest.mark.filterwarnings("ignore:delta_grad == 0.0")
@pytest.mark.parametrize("name", ["SLSQP", "COBYLA", "COBYQA", "trust-constr"])
def test_constraints_go_to_grg_and_leave_the_model_as_scipy_does(compare, name):
    model = {}

    def radius(x):
        model["x"] = x.copy()
        return x @ x

    def solve():
        constraints = [NonlinearConstraint(radius, 0, 2), LinearConstraint([[1, -1]], ub=0.5)]
        result = minimize(np.sum, [0.5, 0.2], method=name, constraints=constraints)
        return result.x, model["x"]

    plain, solves = solve(), compare()
    assert_array_equal(solve(), plain)
    (record,) = solves()
    assert record["our_method"] == "grg"
    assert record["ours"]["fun"] == pytest.approx(-2)
    assert record["scipy"]["violation"] == pytest.approx(max(plain[0] @ plain[0] - 2, 0), abs=1e-14)
    assert record["ended"] != "higher"


def test_the_fmin_functions_are_compared(compare):
    solves = compare()
    optimize.fmin(bowl, [X0], disp=False)
    optimize.fmin_powell(bowl, X0, disp=False)
    optimize.fmin_tnc(lambda x: (rosen(x), rosen_der(x)), X0, bounds=[(-2, 1), (0, None)], disp=0)
    optimize.fmin_slsqp(lambda x, c: c * bowl(x), X0, args=(2,), iprint=0)
    optimize.fmin_slsqp(bowl, X0, eqcons=[lambda x: x[0] - 2], iprint=0)
    optimize.fmin_cobyla(bowl, X0, lambda x: x[0] - 2)
    assert [record["ours"]["fun"] for record in solves()] == pytest.approx(
        [0] * 4 + [1] * 2, abs=1e-6
    )


def test_a_lower_f_outside_the_constraints_is_no_win(compare):
    solves, disc = compare(), {"type": "ineq", "fun": lambda x: 2 - x @ x}
    minimize(np.sum, [-9.0, -9.0], constraints=disc, options={"maxiter": 1})
    (record,), table = solves(), Table()
    table.add(record)
    assert record["scipy"]["fun"] < record["ours"]["fun"]
    assert record["ended"] == "lower"
    assert "  ended infeasible: 1 of SciPy's, 0 of ours" in table.lines()


@pytest.mark.parametrize(
    ("ours", "theirs", "ended"),
    [
        ((0, 0), (-5e-5, 5e-7), "level"),  # At a multiplier of 100, the violation buys all of it.
        ((0, 0), (-1e-4, 5e-7), "higher"),
        ((0, 0), (1e-5, 5e-7), "lower"),
        ((-1, 0.1), (0, 0), "higher"),
        ((5, 0.1), (0, 0.2), "lower"),
        ((None, None), (0, 0.2), "higher"),
        ((None, None), (None, None), "level"),
    ],
)
def test_the_verdict_allows_for_feasibility(ours, theirs, ended):
    runs = ({"fun": f, "violation": violation} for f, violation in (ours, theirs))
    assert verdict.ending(*runs, multipliers=[-100]) == ended


def test_a_solve_within_the_objective_is_counted_once(compare):
    solves = compare()
    minimize(lambda x: x @ x + minimize(bowl, X0).fun, X0, method="L-BFGS-B")
    assert len(solves()) == solves()[-1]["scipy"]["calls"] + 1


def test_warnings_are_those_of_scipys_run(compare):
    """On Python 3.14, `-X context_aware_warnings=1` gives this block filters of its own."""

    def fun(x):
        warnings.warn(f"at {x}", stacklevel=2)
        return bowl(x)

    def warned():
        with warnings.catch_warnings(record=True, action="always") as caught:
            minimize(fun, X0, method="L-BFGS-B", options={"unheard_of": 1})
        return [(str(warning.message), warning.filename, warning.lineno) for warning in caught]

    plain = warned()
    compare()
    assert warned() == plain


@pytest.mark.skipif(sys.version_info < (3, 14), reason="needs context-aware warnings")
def test_context_aware_warnings_do_not_leak(folder):
    folder.write("""
        import warnings
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = solve(lambda x: warnings.warn("called") or rosen(x))
        print(len(caught) - result.nfev)
    """)
    run = folder.astral("--compare", "--", "-X", "context_aware_warnings=1", "script.py")
    assert run.stdout == "0\n"


def test_solves_that_interleave_in_one_thread(compare, capfd):
    """As in Optuna, each objective hands its x to the main greenlet, which evaluates it."""
    greenlet = pytest.importorskip("greenlet")
    main, solves, draws = greenlet.getcurrent(), compare(), []

    def solve(start):
        result = minimize(main.switch, [start, 1.0], method="L-BFGS-B")
        print("solved", start, flush=True)
        results[start] = result.nfev

    results, handler = {}, signal.getsignal(getattr(signal, "SIGALRM", signal.SIGINT))
    random.seed(0)
    tasks = [greenlet.greenlet(solve) for _ in range(4)]
    waiting = {task: task.switch(start) for start, task in enumerate(tasks)}
    while waiting := {task: x for task, x in waiting.items() if not task.dead}:
        for task, x in waiting.items():
            print("python", flush=True), os.write(1, b"raw\n"), draws.append(random.random())
            assert signal.getsignal(getattr(signal, "SIGALRM", signal.SIGINT)) is handler
            waiting[task] = task.switch(rosen(x))
    os.write(1, b"end\n")
    words = capfd.readouterr().out.split()
    assert [words.count(word) for word in ("python", "raw")] == [len(draws)] * 2
    assert (words.count("solved"), words[-1]) == (4, "end")
    random.seed(0)
    assert draws == [random.random() for _ in draws]
    assert sorted(record["scipy"]["calls"] for record in solves()) == sorted(results.values())
    assert all(record["ours"]["success"] for record in solves())
    assert all(record[run]["seconds"] > 0 for record in solves() for run in ("scipy", "ours"))


def test_a_greenlet_can_be_ended_within_its_side_run(compare):
    greenlet = pytest.importorskip("greenlet")
    main, calls = greenlet.getcurrent(), minimize(bowl, X0).nfev
    compare()
    task = greenlet.greenlet(lambda: minimize(main.switch, X0))
    x = task.switch()
    for _ in range(calls + 1):
        x = task.switch(bowl(x))
    task.throw()
    assert task.dead
    assert not side_run.is_on_the_side()


@posix
def test_the_programs_signal_handler_is_heard_and_obeyed(compare, capfd):
    def handler(number, frame):
        print("python", flush=True), os.write(1, b"raw\n")
        if len(raised) == 2:
            sys.exit("asked to")

    def fun(x):
        if side_run.is_on_the_side():
            raised.append(x), signal.raise_signal(signal.SIGUSR1), print("hidden", flush=True)
        return bowl(x)

    raised, earlier = [], signal.signal(signal.SIGUSR1, handler)
    compare()
    try:
        with pytest.raises(SystemExit, match="asked to"):
            minimize(fun, X0)
    finally:
        assert signal.signal(signal.SIGUSR1, earlier) is handler
    assert capfd.readouterr().out.split() == ["python", "raw"] * 2


@pytest.mark.parametrize("hangs", [False, pytest.param(True, marks=posix)])
def test_an_endless_run_is_stopped(tmp_path, monkeypatch, hangs):
    if hangs and not side_run.is_alarm_free():
        pytest.skip("the test runner has the alarm signal")
    monkeypatch.setattr(comparison, "EXTRA_SECONDS", 0.05)

    def quick(fun, x0):
        return {"x": x0, "fun": fun(x0), "nit": 0, "success": True, "message": ""}

    def endless(fun, x0, **_):
        while True:
            time.sleep(1000 * hangs), fun(x0)

    assert comparison.Comparison("BFGS", quick, endless, str(tmp_path))(rosen, [0, 0])["fun"] == 1
    table = Table()
    table.add(*records.read(str(tmp_path), None))
    assert any("1 of ours did not finish: stopped after" in line for line in table.lines())
