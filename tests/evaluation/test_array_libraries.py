"""The manual's recipes for JAX and PyTorch, run against the libraries where they are installed."""

import re
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

PAGE = Path(__file__).parents[2] / "docs/batches.md"


@pytest.mark.filterwarnings("default")
@pytest.mark.skipif(not PAGE.exists(), reason="needs the manual")
@pytest.mark.parametrize("library", ["jax", "torch"])
def test_recipe(library):
    pytest.importorskip(library)
    names = {}
    blocks = re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.S)
    for block in blocks:
        if not re.match(r"import (jax|torch)", block) or block.startswith(f"import {library}"):
            exec(block, names)
    assert names[library]
    assert names["fits"].success.all()
    assert_allclose(names["fits"].x, names["truth"], rtol=1e-4)
