"""`python -m astral_scipy` is plain `python`, but for the solver."""

import multiprocessing
import os
import signal
import subprocess
import sys

import pytest

NO_CALL = "astral_scipy: the program made no L-BFGS-B call.\n"
SELF_PORTRAIT = """
import pickle, sys
def function(): pass
print(sys.argv, sys.path, __name__, __file__, sys.flags, sys.stdin.read(), "numpy" in sys.modules)
print(pickle.loads(pickle.dumps(function)) is function, sys.modules.get("sitecustomize"))
raise KeyError(3)
"""


@pytest.mark.parametrize("target", [["inner/script.py"], ["-m", "inner.script"]], ids=str)
def test_the_program_sees_plain_python(folder, target):
    folder.write(SELF_PORTRAIT, "inner/script.py", preamble="")
    arguments = [*target, "--compare", "-h", "a b"]
    plain = folder.python("-O", *arguments, stdin="typed")
    ours = folder.python("-Om", "astral_scipy", *arguments, stdin="typed")
    assert "typed" in plain.stdout
    assert (ours.stdout, ours.stderr, ours.returncode) == (plain.stdout, plain.stderr + NO_CALL, 1)


def test_a_missing_script_has_the_usual_message(folder):
    plain, ours = folder.python("absent.py"), folder.astral("absent.py")
    assert (ours.stderr, ours.returncode) == (plain.stderr, 2)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [([], "script"), (["--json", "a", "b.py"], "--compare"), (["--method", "x", "b.py"], "lrhb")],
)
def test_bad_arguments_are_named(folder, arguments, named):
    run = folder.astral(*arguments)
    assert run.returncode == 2
    assert named in run.stderr.splitlines()[-1]


@pytest.mark.parametrize("method", ["astral", "lrhb", "truncated_newton", "grg"])
def test_each_method_takes_both_kinds_of_call(folder, method):
    folder.write(f"""
        import sys, astral_scipy
        own = minimize(rosen, [-1.2, 1.0], method=astral_scipy.{method})
        assert solve().nfev == own.nfev and np.array_equal(solve().x, own.x)
        x, _, info = fmin_l_bfgs_b(rosen, [-1.2, 1.0], rosen_der)
        assert np.allclose(x, 1, atol=1e-3) and info["task"].startswith("CONVERGENCE")
        assert "REDUCTION OF F <= FACTR" not in info["task"]
        sys.exit(7)
    """)
    run = folder.astral("--method", method, "script.py")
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


def test_importing_patches_nothing(folder):
    folder.write("import astral_scipy; print(is_swapped())")
    assert folder.python("script.py").stdout == "False\n"


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_reaches_the_program_and_ends_the_command(folder, number):
    folder.write("import time; solve(); print(flush=True); time.sleep(100)")
    with subprocess.Popen(
        [sys.executable, "-m", "astral_scipy", "--compare", "script.py"],
        cwd=folder.path,
        env=folder.environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as command:
        command.stdout.readline()
        command.send_signal(number)
        assert b"script.py:" in command.communicate(timeout=60)[1]
    assert command.returncode == -number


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
        ]:
            code = f"{line}\nassert is_swapped() == {expected}"
            assert client.execute(code, reply=True, timeout=100)["content"]["status"] == "ok"
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
