"""Run a solver on cases, in this process or in another release's."""

import json
import os
import subprocess
import sys
import warnings
from hashlib import sha256
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import scipy
from scipy.optimize import minimize

from .cases import load

# A release's folder has a `benchmarks` of its own, so ours is imported before that folder is added.
WORKER = """
import sys
sys.path.insert(0, sys.argv[1])
from benchmarks.fields.runs import serve
sys.path[:1] = sys.argv[2:]
serve()
"""


def digest(files: list[Path]) -> str:
    """A name for these files' contents under this NumPy and SciPy."""
    contents = b"".join(path.read_bytes() for path in sorted(files))
    return sha256(contents + f"{np.__version__} {scipy.__version__}".encode()).hexdigest()[:16]


def solve(method: Any, family: str, seed: int, setting: str, x0: list[float]) -> dict[str, Any]:
    arguments = load(family, seed, setting, x0)
    fun, calls = arguments.pop("fun"), 0

    def counted(x: np.ndarray) -> Any:
        nonlocal calls
        calls += 1
        return fun(x)

    try:
        with warnings.catch_warnings(action="ignore"):
            result = minimize(counted, method=method, **arguments)
        x, success, message = result.x.tolist(), bool(result.success), str(result.message)
    except Exception as error:  # A crash is one wrong run, and the other runs still count.
        x, success, message = None, False, f"raised {error!r}"
    return {"x": x, "success": success, "message": message, "calls": max(calls, 1)}


def serve() -> None:
    """Answer one request on standard input: cases to solve, or null for the release's identity."""
    package, cases = import_module("astral_scipy"), json.load(sys.stdin)
    if cases is None:
        files = Path(package.__file__).parent.rglob("*")
        print(json.dumps(digest([p for p in files if p.suffix in (".py", ".so", ".pyd")])))
    else:
        print(json.dumps([solve(package.astral, *case) for case in cases]))


def ask(release: Path, cases: list | None) -> Any:
    """Send `serve` a request, under a release's folder or interpreter."""
    python, folder = (sys.executable, [release]) if release.is_dir() else (release, [])
    command = [python, "-P", "-c", WORKER, Path(__file__).parents[2], *folder]
    environment = os.environ | {"PYTHONPATH": "", "OMP_NUM_THREADS": "1"}
    reply = subprocess.check_output(command, input=json.dumps(cases), text=True, env=environment)
    return json.loads(reply)
