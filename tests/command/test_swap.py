"""`python -m astral_scipy` is plain `python`, but for the solver."""

import multiprocessing
import os

import pytest

from astral_scipy._command.program import python_options

NO_CALL = "astral_scipy: the program made no L-BFGS-B call.\n"
SELF_PORTRAIT = """
import pickle, sys
def function(): pass
print(sys.argv, sys.path, __name__, __file__, sys.flags, sys.stdin.read(), "numpy" in sys.modules)
print(pickle.loads(pickle.dumps(function)) is function, sys.modules.get("sitecustomize"))
raise KeyError(3)
"""


@pytest.mark.parametrize(
    ("command", "target"),
    [("astral_scipy", ["inner/script.py"]), ("astral_scipy.__main__", ["-m", "inner.script"])],
    ids=str,
)
def test_the_program_sees_plain_python(folder, command, target):
    folder.write(SELF_PORTRAIT, "inner/script.py", preamble="")
    arguments = [*target, "--compare", "-h", "a b"]
    plain = folder.python("-O", *arguments, stdin="typed")
    ours = folder.python("-Om", command, *arguments, stdin="typed")
    assert "typed" in plain.stdout
    assert (ours.stdout, ours.stderr, ours.returncode) == (plain.stdout, plain.stderr + NO_CALL, 1)


def test_a_missing_script_has_the_usual_message(folder):
    plain, ours = folder.python("absent.py"), folder.astral("absent.py")
    assert (ours.stderr, ours.returncode) == (plain.stderr, 2)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ([], "script"),
        (["--json", "a", "b.py"], "--compare"),
        (["--method", "x", "b.py"], "lrhb"),
        (["--also", "bfgs,SLSQP", "b.py"], "cannot swap 'SLSQP'. It takes BFGS, CG, TNC, or all."),
        (["--compare", "--also=x", "b.py"], "Nelder-Mead, Powell"),
    ],
)
def test_bad_arguments_are_named(folder, arguments, named):
    run = folder.astral(*arguments)
    assert run.returncode == 2
    assert named in run.stderr.splitlines()[-1]


@pytest.mark.parametrize("method", ["astral", "lrhb", "truncated_newton", "grg"])
def test_each_method_takes_each_kind_of_call(folder, method):
    folder.write(f"""
        import sys, astral_scipy
        own = minimize(rosen, [-1.2, 1.0], method=astral_scipy.{method})
        assert solve().nfev == own.nfev and np.array_equal(solve().x, own.x)
        x, _, info = fmin_l_bfgs_b(rosen, [-1.2, 1.0], rosen_der)
        assert np.allclose(x, 1, atol=1e-3) and info["task"].startswith("CONVERGENCE")
        options = dict(ftol=1e7 * np.finfo(float).eps, gtol=1e-5, maxcor=10)
        direct = astral_scipy.{method}(rosen, [-1.2, 1], jac=rosen_der, **options)
        assert np.array_equal(x, direct.x)
        for other in ("BFGS", "CG", "TNC"):
            assert np.array_equal(minimize(rosen, [-1.2, 1.0], method=other).x, own.x)
        sys.exit(7)
    """)
    run = folder.astral("--method", method, "--also", "ALL", "script.py")
    assert (run.returncode, run.stderr) == (7, "")


def test_the_swap_reaches_workers(folder):
    pytest.importorskip("joblib")
    # From Python 3.14 the list also has joblib's own methods, which suit only its own pool.
    methods = {"fork", "forkserver", "spawn"}.intersection(multiprocessing.get_all_start_methods())
    folder.write("""
        import multiprocessing, sys
        from concurrent.futures import ProcessPoolExecutor
        from joblib import Parallel, delayed

        if __name__ == "__main__":
            for method in sys.argv[1:]:
                with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
                    print(pool.submit(is_swapped).result())
            print(*Parallel(n_jobs=2)(delayed(is_swapped)() for _ in range(2)))
    """)
    run = folder.astral("script.py", *methods)
    assert run.stdout.split() == ["True"] * (2 + len(methods))
    assert NO_CALL not in run.stderr


def test_pytest_runs_and_so_does_the_users_sitecustomize(folder):
    folder.write("import builtins; builtins.MINE = 1", "own/sitecustomize.py", preamble="")
    folder.write("def test_it(): assert MINE and is_swapped()", "test_it.py")
    (temporary := folder.path / "temporary").mkdir()
    folder.environment["PYTHONPATH"] += os.pathsep + str(folder.path / "own")
    folder.environment |= {"TMPDIR": str(temporary), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    assert "1 passed" in folder.astral("-m", "pytest", "test_it.py").stdout
    assert not list(temporary.iterdir())


def test_other_methods_are_counted_and_left_as_they_are(folder):
    folder.write("""
        import sys
        from scipy.optimize import fmin_tnc, show_options
        for method in ("BFGS", "BFGS", "SLSQP"):
            print(minimize(rosen, [0, 0], method=method, options={"unheard_of": 1}))
        print(fmin_tnc(rosen, [0, 0], rosen_der, disp=0), "astral_scipy" in sys.modules)
        show_options("minimize")
        minimize(lambda x: {}["key"], [0.0], method="Powell")
    """)
    plain, ours = folder.python("script.py"), folder.astral("script.py")
    assert ours.stdout == plain.stdout
    assert ours.stderr == plain.stderr + NO_CALL + (
        "astral_scipy: left 5 solves alone: 2 BFGS, 1 Powell, 1 SLSQP, 1 TNC.\n"
        "To swap: --also BFGS,TNC\n"
        "To compare: --compare --also BFGS,Powell,SLSQP,TNC\n"
    )


def test_a_library_that_drives_setulb_is_counted(folder):
    """A copy of SciPy's driver in another module stands for the library."""
    folder.write("""
        import inspect, types
        from scipy.optimize import _lbfgsb_py
        code = inspect.unwrap(_lbfgsb_py._minimize_lbfgsb)
        names = vars(_lbfgsb_py) | {"__name__": "library"}
        driver = types.FunctionType(code.__code__, names, argdefs=code.__defaults__)
        print([driver(rosen, [0.0, start]).success for start in range(3)], solve().success)
    """)
    run = folder.astral("--compare", "script.py")
    assert run.stdout == "[True, True, True] True\n"
    assert "left 3 solves alone: 3 L-BFGS-B through setulb.\nA library drives" in run.stderr


def test_a_finder_with_only_find_module(folder):
    folder.write(
        """
        import sys, warnings
        warnings.simplefilter("ignore", ImportWarning)
        class Old:
            def find_module(self, name, path=None): pass
        sys.meta_path.insert(1, Old())
        from scipy.optimize import minimize, rosen
        print("active_mask" in minimize(rosen, [0, 0], method="L-BFGS-B"))
    """,
        preamble="",
    )
    assert folder.astral("script.py").stdout == "True\n"


def test_a_launcher_that_uses_runpy_is_not_started_again(folder):
    """It runs the command in a thread, and outlives a program that a signal kills."""
    folder.write(
        "import os, sys; print(sys.flags.optimize, flush=True); os.kill(os.getpid(), 15)",
        preamble="",
    )
    folder.write(
        """
        import os, runpy, sys
        from concurrent.futures import ThreadPoolExecutor
        assert "ASTRAL_SCIPY_PLAN" not in os.environ
        sys.argv = ["astral_scipy", "script.py"]
        run = ThreadPoolExecutor().submit(runpy.run_module, "astral_scipy", run_name="__main__")
        print(run.exception().code % 128)
    """,
        "launcher.py",
        preamble="",
    )
    assert folder.python("-O", "launcher.py", "--port", "1").stdout.split() == ["1", "15"]


@pytest.mark.parametrize(
    ("line", "options", "module"),
    [
        ("python -m astral_scipy -u a.py", "", "astral_scipy"),
        ("python -uOmastral_scipy.__main__ a.py", "-u -O", "astral_scipy.__main__"),
        ("python -X dev -uWerror::m -m pdb -m astral_scipy", "-X dev -u -W error::m", "pdb"),
        ("python --check-hash-based-pycs never a.py", "--check-hash-based-pycs never", None),
        ("python -Bc code -O", "-B", None),
        ("python -B /bin/ipython -i", "-B", None),
        ("python - -O", "", None),
        ("", "", None),
    ],
)
def test_pythons_own_options_are_found(line, options, module):
    assert python_options(line.split()) == (options.split(), module)


@pytest.mark.filterwarnings("default")
def test_the_extension_in_a_real_kernel(folder):
    pytest.importorskip("ipykernel")
    from jupyter_client.manager import start_new_kernel

    folder.write("")
    manager, client = start_new_kernel(cwd=folder.path, env=folder.environment)
    try:
        for line, expected in [
            ("from script import *", False),
            ("%load_ext astral_scipy", True),
            ("%reload_ext astral_scipy", True),
            ("%unload_ext astral_scipy", False),
            ("%run -m astral_scipy -- -c \"open('ran', 'x')\"\nopen('ran').close()", False),
        ]:
            code = f"{line}\nassert is_swapped() == {expected}"
            assert client.execute(code, reply=True, timeout=100)["content"]["status"] == "ok"
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
