"""CUTEst problems as NumPy callables, from the sif2jax package.

`import sif2jax` builds every problem and takes minutes, so `load` imports the one module
that it needs, and keeps the compiled objective in the user's cache folder.
"""

import importlib
import importlib.util
import os
import re
import sys
import types
from collections.abc import Callable
from functools import cache
from pathlib import Path

import jax
import numpy as np

from benchmarks.problem import Problem

NAMES = Path(__file__).with_name("cutest_names.txt").read_text().split()
CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "astral-scipy"
FOLDERS = ("_bounded_minimisation", "_unconstrained_minimisation", "_quadratic_problems")

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_cpu_enable_async_dispatch", False)
jax.config.update("jax_compilation_cache_dir", str(CACHE / "compiled"))
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


@cache
def _modules_by_class() -> dict[str, str]:
    """Register empty parent packages and index the problem classes by name."""
    root = Path(importlib.util.find_spec("sif2jax").origin).parent
    for parts in [(), ("cutest",), *(("cutest", folder) for folder in FOLDERS)]:
        package = types.ModuleType(".".join(("sif2jax", *parts)))
        package.__path__ = [str(root.joinpath(*parts))]
        sys.modules[package.__name__] = package
    return {
        name: f"sif2jax.cutest.{folder}.{path.stem}"
        for folder in reversed(FOLDERS)
        for path in (root / "cutest" / folder).glob("*.py")
        for name in re.findall(r"^class (\w+)", path.read_text(), re.MULTILINE)
    }


def _serialized(function: Callable, *examples: np.ndarray) -> np.ndarray:
    program = jax.export.export(jax.jit(function))(*examples)
    return np.frombuffer(program.serialize(), dtype=np.uint8)


def _compiled(program: np.ndarray) -> Callable:
    return jax.jit(jax.export.deserialize(bytearray(program)).call)


def _build(name: str, path: Path) -> None:
    source = getattr(importlib.import_module(_modules_by_class()[name]), name)()
    x0 = np.asarray(source.y0, dtype=float)
    lb, ub = getattr(source, "bounds", None) or (-np.inf, np.inf)
    args = source.args

    def objective(x: jax.Array) -> jax.Array:
        return source.objective(x, args)

    CACHE.mkdir(parents=True, exist_ok=True)
    np.savez(
        path,
        x0=x0,
        lb=np.broadcast_to(np.asarray(lb, dtype=float), x0.shape),
        ub=np.broadcast_to(np.asarray(ub, dtype=float), x0.shape),
        first=_serialized(jax.value_and_grad(objective), x0),
        second=_serialized(lambda x, v: jax.jvp(jax.grad(objective), (x,), (v,))[1], x0, x0),
    )


@cache
def load(name: str) -> Problem:
    """The problem of that CUTEst name, at its default size, with x0 inside the box."""
    path = CACHE / f"{name}.npz"
    if not path.exists():
        _build(name, path)
    data = np.load(path)
    first, second = _compiled(data["first"]), _compiled(data["second"])

    def fun_and_grad(x: np.ndarray) -> tuple[float, np.ndarray]:
        f, g = first(x)
        return float(f), np.array(g)

    lb, ub = data["lb"], data["ub"]
    x0 = np.clip(data["x0"], lb, ub)
    return Problem(name, x0, lb, ub, fun_and_grad, lambda x, v: np.array(second(x, v)))
