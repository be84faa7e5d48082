"""`--compare` tells the truth, and the program does not notice it."""

import json

import pytest
from scipy.optimize import minimize, rosen, rosen_der

from astral_scipy import astral


def compared(folder, code, *options):
    """Return the table's lines and the records, if the program's output is that of plain Python."""
    folder.write(code)
    plain = folder.python("script.py")
    run = folder.astral("--compare", *options, "--json", "solves.json", "script.py")
    assert plain.returncode == run.returncode == 0, run.stderr
    assert run.stdout == plain.stdout
    assert run.stderr.startswith(plain.stderr + "\n ")
    lines = run.stderr.removeprefix(plain.stderr).splitlines()
    assert max(map(len, lines)) <= 80
    return lines, json.loads((folder.path / "solves.json").read_text())


def test_the_figures_are_those_of_separate_runs(folder):
    lines, solves = compared(
        folder,
        """
        print(solve())
        print(solve(lambda x: (rosen(x), rosen_der(x)), jac=True))
        print(fmin_l_bfgs_b(lambda x: 1e-9 * rosen(x), [-1.2, 1.0], approx_grad=True)[0])
        print(solve(lambda x: abs(x - 3) @ [1, 100], bounds=[(0, 0), (-9, 9)]))
        """,
    )
    for solve, jac in zip(solves, (None, rosen_der), strict=False):
        for name, method in (("scipy", "L-BFGS-B"), ("ours", astral)):
            alone = minimize(rosen, [-1.2, 1.0], jac=jac, method=method)
            assert (solve[name]["calls"], solve[name]["fun"]) == (alone.nfev, alone.fun)
    assert [solve["line"] for solve in solves] == [5, 5, 12, 5]
    (row,) = (line.split() for line in lines if line.startswith("script.py:5"))
    assert row[1:3] == ["3", str(sum(s["scipy"]["calls"] for s in solves if s["line"] == 5))]


def test_the_side_run_leaves_no_trace(folder):
    _, solves = compared(
        folder,
        """
        import logging, os, random, sys, warnings
        logging.basicConfig(stream=sys.stdout, level="INFO")
        model = {}
        random.seed(0), np.random.seed(0)

        def fun(x):
            model["x"] = x
            print(x), logging.info("%s", x), os.write(2, b"raw\\n")
            warnings.warn("once"), warnings.warn(f"at {x}")
            random.random(), np.random.random()
            return rosen(x)

        def callback(intermediate_result):
            print("callback", intermediate_result.fun)
            if intermediate_result.fun < 1:
                raise StopIteration

        for _ in range(2):
            print(solve(fun, callback=callback), model, random.random(), np.random.random())
        """,
    )
    assert solves[0]["ours"]["nit"] == solves[0]["scipy"]["nit"]  # the callback stopped both


def test_other_threads_keep_their_output(folder):
    compared(
        folder,
        """
        import threading
        seen, finished = threading.Event(), threading.Event()

        def fun(x):
            calls.append(x)
            if len(calls) == alone + 1:  # in the side run
                seen.set(), finished.wait()
            return rosen(x)

        calls, alone = [], solve().nfev
        thread = threading.Thread(target=lambda: (solve(fun), seen.set()))
        thread.start(), seen.wait(), print("meanwhile", flush=True), finished.set(), thread.join()
        """,
    )


def test_an_exception_on_the_side_is_a_row(folder):
    lines, solves = compared(
        folder,
        """
        import itertools, sys
        alone, calls = solve().nfev, itertools.count()
        print(solve(lambda x: rosen(x) if next(calls) < alone else sys.exit("no more")).x)
        try:
            solve(lambda x: {}["key"])
        except KeyError as error:
            print(error)
        """,
    )
    assert "  2 of ours did not finish: SystemExit: no more" in lines
    assert lines[-1].endswith("0 lower, 1 higher; 2 failed, against 1.")
    assert [solve["ended"] for solve in solves] == ["level", "higher", "level"]


def test_each_method_is_named_and_the_rest_are_counted(folder):
    lines, solves = compared(
        folder,
        """
        from scipy.optimize import fmin, fmin_bfgs
        disc = {"type": "ineq", "fun": lambda x: 1 - x @ x}
        print(solve(), minimize(rosen, [0, 0], options={"unheard_of": 1}))
        print(minimize(rosen, [0, 0], constraints=disc))
        print(fmin_bfgs(rosen, [0, 0], maxiter=2), fmin(rosen, [0, 0], maxiter=2))
        inner = lambda: minimize(rosen, [1, 1], method="CG").fun
        print(minimize(lambda x: x @ x + inner(), [0.0]).nfev)
        """,
        "--also",
        "bfgs,SLSQP",
    )
    pairs = [(solve["method"], solve["our_method"]) for solve in solves]
    assert pairs[:3] == [("L-BFGS-B", "astral"), ("BFGS", "astral"), ("SLSQP", "grg")]
    assert {"script.py:5 (L-BFGS-B, astral)", "script.py:13 (SLSQP, grg)"} <= set(lines)
    assert lines[lines.index("Beside SLSQP:") + 1].startswith("grg: ")
    inner = solves[-1]["scipy"]["calls"]  # Those of the side run are not the program's.
    assert lines[-2:] == [
        f"astral_scipy: left {inner + 1} solves alone: {inner} CG, 1 Nelder-Mead.",
        "To compare: --compare --also CG,Nelder-Mead",
    ]


def test_workers_add_their_records_and_counts(folder):
    pytest.importorskip("joblib")
    folder.write("def both(): return solve().nfev, minimize(rosen, [1, 1]).nfev", "lib/fits.py")
    folder.write(
        """
        from joblib import Parallel, delayed
        from lib.fits import both
        Parallel(n_jobs=2)(delayed(both)() for _ in range(5))
        """,
        preamble="",
    )
    run = folder.astral("--compare", "--json", "solves.json", "script.py")
    solves = json.loads((folder.path / "solves.json").read_text())
    assert [solve["file"] for solve in solves] == ["lib/fits.py"] * 5
    assert "left 5 solves alone: 5 BFGS." in run.stderr
