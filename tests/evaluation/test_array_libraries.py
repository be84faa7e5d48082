"""The manual's recipes for JAX and PyTorch, run against the libraries where they are installed."""

import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[2] / "docs/batches.md"
CHECK = "assert fits.success.all(); np.testing.assert_allclose(fits.x, truth, rtol=1e-4)"


@pytest.mark.parametrize("library", ["jax", "torch"])
def test_recipe(library):
    if not (PAGE.exists() and find_spec(library)):
        pytest.skip(f"needs {library} and the manual")
    blocks = re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.S)
    shared = [block for block in blocks if not block.startswith(("import jax", "import torch"))]
    (recipe,) = [block for block in blocks if block.startswith(f"import {library}")]
    # In a process of its own: once JAX is imported, it objects to the other tests' forks.
    code = "\n".join([*shared, "del fits", recipe, CHECK])
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
