"""The examples, the code in the README and docs, and the docstrings all run."""

import doctest
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import astral_scipy
from astral_scipy._interface.options import Options
from astral_scipy._iteration import tolerances
from astral_scipy._status import Status

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCKS = {page: re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S) for page in PAGES}


def weight_of_best_cantilever():
    return 0.0624 * np.sum(np.array([61, 37, 19, 7, 1]) ** 0.25) ** (4 / 3)


def matches_wald_interval(run):
    """With this many counts, the likelihood is nearly a parabola."""
    design, w = run["design"], run["best"].x
    error = np.sqrt(np.linalg.inv(design.T * np.exp(design @ w) @ design)[1, 1])
    return np.allclose(run["interval"] - w[1], [-1.96 * error, 1.96 * error], rtol=0.02)


CHECKS = {
    "interval": matches_wald_interval,
    "swap": lambda run: np.allclose(run["result"].x, 1, atol=1e-5),
    "torsion": lambda run: run["result"].fun == pytest.approx(-0.41847, abs=1e-5),
    "deblurring": lambda run: (
        Path("deblurring.png").stat().st_size
        and np.linalg.norm(run["result"].x - run["truth"].ravel())
        < 0.75 * np.linalg.norm(run["data"] - run["truth"].ravel())
        and run["result"].nfev < run["runs"]["gradients alone"].nfev / 2
    ),
    "obstacle": lambda run: run["result"].optimality < 1e-6 and run["result"].nfev < 20,
    "likelihood": lambda run: (
        np.allclose(run["result"].x, [1.7, 40_000], rtol=0.05)
        and np.all(np.abs(run["result"].x - [1.7, 40_000]) < 3 * run["errors"])
        and np.all(run["errors"] < 0.03 * run["result"].x)
    ),
    "resume": lambda run: np.allclose(run["result"].x, 1, atol=1e-5),
    "quantile": lambda run: run["below"] == pytest.approx(0.9, abs=0.01),
    "multistart": lambda run: np.allclose(run["result"].x, -2.903534) and run["calls"] < 40,
    "pixels": lambda run: (
        Path("pixels.png").stat().st_size and np.allclose(run["result"].x, run["truth"], rtol=0.25)
    ),
    "design": lambda run: run["result"].fun == pytest.approx(weight_of_best_cantilever()),
}


@pytest.mark.parametrize("name", CHECKS)
def test_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = runpy.run_path(str(ROOT / f"examples/{name}.py"))
    assert np.all(run["result"].success)
    assert CHECKS[name](run)


def test_the_cluster_example_gets_the_serial_answer(tmp_path):
    names = {path.stem for path in (ROOT / "examples").glob("*.py")}
    assert names == {*CHECKS, "cluster", "cross_validation", "simulation"}
    printed = subprocess.check_output([sys.executable, ROOT / "examples/cluster.py"], cwd=tmp_path)
    assert printed.strip() == b"2000 fits; the same as on one process: True"


def test_the_simulation_example_finds_its_parameters(tmp_path):
    command = [sys.executable, ROOT / "examples/simulation.py"]
    printed = subprocess.check_output(command, cwd=tmp_path, text=True)
    assert printed.startswith("Damping 0.300, stiffness 4.000")


def test_the_readme_has_the_places_that_compare_finds():
    command = [sys.executable, "-m", "astral_scipy", "--compare", "examples/cross_validation.py"]
    table = subprocess.run(command, cwd=ROOT, check=True, capture_output=True, text=True).stderr
    shown, found = (
        set(re.findall(r"^sklearn/\S+\.py", text, re.M))
        for text in (PAGES[0].read_text("utf-8"), table)
    )
    assert len(found) == 3
    assert shown == found


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize("page", [page for page in PAGES if BLOCKS[page]], ids=lambda p: p.name)
def test_code_in_the_manual(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in BLOCKS[page]:
        if block.startswith(("import jax", "import torch")):  # tested where they are installed
            continue
        exec(block, names)
        assert "result" not in names or names["result"].success


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists()


@pytest.mark.parametrize("name", astral_scipy.__all__)
def test_docstring_examples(name):
    finder = doctest.DocTestFinder(recurse=False)
    (example,) = finder.find(getattr(astral_scipy, name), globs=dict(vars(astral_scipy)))
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted > 0 == outcome.failed


@pytest.mark.parametrize("name", ["astral", "lrhb", "truncated_newton", "grg"])
def test_every_option_and_field_is_documented(name, monkeypatch):
    method, options = getattr(astral_scipy, name), set()
    monkeypatch.setattr(Options, "raw", lambda self, option: options.add(option))
    monkeypatch.setattr(Options, "among", lambda self, names: options.update(names) or [])
    fields = method(lambda x: x @ x, [1.0]).keys()
    documented = {
        word
        for line in re.findall(r"^ *([\w, ]+) :", method.__doc__, re.M)
        for word in line.split(", ")
    }
    assert {"gtol", "maxcor" if name != "truncated_newton" else "ftol"} <= options
    assert options | fields <= documented


def test_the_table_of_exits_has_each_message():
    table = (ROOT / "docs/stopping.md").read_text("utf-8").partition("## Exits")[2]
    rows = re.findall(r"^\| (\d+) \| (.+?) \|", table, re.M)
    matches = np.array(
        [[int(code) == end.code and said in end.message for end in Status] for code, said in rows]
    )
    assert matches.any(axis=0).all()
    assert matches.any(axis=1).all()


def test_the_table_of_multiples_has_the_numbers_of_the_code():
    rows = re.findall(
        r"^\| `([A-Z_]+)` \| (.+?) \|", (ROOT / "docs/stopping.md").read_text("utf-8"), re.M
    )
    source = (ROOT / "astral_scipy/_iteration/tolerances.py").read_text("utf-8")
    multiples = source.partition("multiples of `least_gain`")[2].partition("class ")[0]
    names = set(re.findall(r"\b[A-Z]+_[A-Z_]+", multiples)) - {"RELATIVE_TOL"}
    assert {name: float(value) for name, value in rows} == {
        n: getattr(tolerances, n) for n in names
    }
