"""astral beside L-BFGS-B inside other libraries, by `python -m astral_scipy`.

    pip install -r benchmarks/libraries/requirements.txt
    python -m benchmarks.libraries [SUITE ...]

Costs come from a pass under `--compare`. Whether a test passes comes from a pass under the swap,
since a test that counts calls would see both solvers'.
"""

import argparse
import json
import os
import subprocess
import sys
import sysconfig
import tempfile
from collections import Counter
from pathlib import Path
from statistics import geometric_mean

from benchmarks.report import table

HERE, SITE = Path(__file__).parent, Path(sysconfig.get_path("purelib"))
LINEAR, STATE_SPACE = "sklearn/linear_model", "statsmodels/tsa/statespace/tests"
SURVIVAL = "surpyval/tests/univariate/parametric"
# The folder, the tests in it, and a selection that leaves out slow tests of other solvers.
SUITES = {
    "sklearn-linear": (
        SITE,
        f"{LINEAR}/tests/test_logistic.py {LINEAR}/tests/test_huber.py {LINEAR}/_glm/tests",
        "not (sag or liblinear or array_api) or message",
    ),
    "sklearn-gp": (
        SITE,
        "sklearn/gaussian_process/tests/test_gpr.py sklearn/gaussian_process/tests/test_gpc.py",
        "",
    ),
    "sklearn-other": (
        SITE,
        "sklearn/neural_network/tests/test_mlp.py sklearn/neighbors/tests/test_nca.py "
        "sklearn/tests/test_calibration.py",
        "not array_api",
    ),
    "statsmodels": (
        SITE,
        f"{STATE_SPACE}/test_sarimax.py {STATE_SPACE}/test_structural.py "
        f"{STATE_SPACE}/test_mlemodel.py {STATE_SPACE}/test_fixed_params.py "
        "statsmodels/tsa/arima/tests/test_model.py",
        "",
    ),
    "bayesian": (HERE, "test_bayesian.py", ""),
    "dipy": (HERE, "test_images.py", ""),
    "hyperspy": (
        SITE,
        "hyperspy/tests/model/test_fitting.py",
        "(ScipyMinimize or L-BFGS-B or Hessian) and not lazy",
    ),
    "surpyval-mixture": (
        SITE,
        f"{SURVIVAL}/test_mixture_model.py",
        "populates or tied_data or truncation_correction or interval_data or geometric_mix "
        "or point_mass_comp or test_560",
    ),
    "surpyval-profile": (
        SITE,
        f"{SURVIVAL}/test_likelihood_ratio_cost.py",
        "band_takes_fewer or once_per_point or extreme_on_the_region",
    ),
    "qutip": (HERE, "test_pulses.py", ""),
    "factor_analyzer": (HERE, "test_factors.py", ""),
    "scikit-lego": (HERE, "test_lego.py", ""),
}
FILTERS_ONLY = f"{STATE_SPACE}/test_sarimax.py::Test_"  # these many classes fit nothing
ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MPLBACKEND": "agg",
    "PYTHONHASHSEED": "0",
    "SKLEARN_SEED": "0",
    "SKLEARN_SKIP_NETWORK_TESTS": "1",
}


def failures(command: list[str], name: str, folder: str, *more: str) -> int:
    """Run a suite, and count the tests that fail."""
    root, tests, selection = SUITES[name]
    arguments = ["-m", "pytest", "-p", "plugin", "-c", os.devnull, "-k", selection, *more]
    arguments += [f"--rootdir={root}", f"--confcutdir={root}", f"--deselect={FILTERS_ONLY}"]
    arguments += [f"-ocache_dir={folder}", *(str(root / test) for test in tests.split())]
    path = os.pathsep.join(filter(None, [str(HERE), os.environ.get("PYTHONPATH")]))
    run = subprocess.run(
        [sys.executable, *command, *arguments],
        cwd=folder,
        env=os.environ | ENVIRONMENT | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
    )
    if run.returncode not in (0, 1):
        sys.exit(f"{name} did not finish:\n{run.stdout[-2000:]}{run.stderr[-2000:]}")
    return sum(line.startswith(("FAILED ", "ERROR ")) for line in run.stdout.splitlines())


def measure(name: str) -> list[object]:
    with tempfile.TemporaryDirectory() as folder:
        if broken := failures(["-m", "astral_scipy"], name, folder):
            broken -= failures([], name, folder, "--last-failed")
        failures(["-m", "astral_scipy", "--compare", "--json", "solves.json"], name, folder)
        solves = json.loads(Path(folder, "solves.json").read_text())
    # An exception that both raise is the test's intention, or the library's way to end a run.
    solves = [s for s in solves if not (s["scipy"]["raised"] and s["ours"]["raised"])]
    calls, seconds = (
        geometric_mean((s["ours"][cost] or 1) / (s["scipy"][cost] or 1) for s in solves)
        for cost in ("calls", "seconds")
    )
    ended = Counter(solve["ended"] for solve in solves)
    failed = (sum(not solve[side]["success"] for solve in solves) for side in ("ours", "scipy"))
    endings = " / ".join(str(ended[ending]) for ending in ("lower", "level", "higher"))
    cells = f"{calls:.2f}", f"{seconds:.2f}", endings, " / ".join(map(str, failed))
    return [name, len(solves), *cells, broken]


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.libraries", description=__doc__)
    parser.add_argument("suites", nargs="*", help=", ".join(SUITES))
    rows = [measure(name) for name in parser.parse_args().suites or SUITES]
    header = "calls", "time", "lower / level / higher", "failures, ours / SciPy's", "broken tests"
    table(["suite", "solves", *header], rows)
    print(f"\nMean of the suites' calls: {geometric_mean(float(row[2]) for row in rows):.2f}")
