import os
import subprocess
import sys
from pathlib import Path
from textwrap import dedent

import pytest

import astral_scipy

PREAMBLE = """\
import numpy as np
from scipy.optimize import fmin_l_bfgs_b, minimize, rosen, rosen_der

def solve(fun=rosen, **arguments):
    return minimize(fun, [-1.2, 1.0], method="L-BFGS-B", **arguments)

def is_swapped(*_):
    return "active_mask" in solve()
"""


class Folder:
    """Runs Python in a folder of its own."""

    def __init__(self, path):
        self.path = path
        root = Path(astral_scipy.__file__).parents[1]
        self.environment = os.environ | {"PYTHONPATH": str(root)}

    def write(self, code, name="script.py", preamble=PREAMBLE):
        (self.path / name).parent.mkdir(exist_ok=True)
        (self.path / name).write_text(preamble + dedent(code))

    def python(self, *arguments, stdin=""):
        return subprocess.run(
            [sys.executable, *arguments],
            cwd=self.path,
            env=self.environment,
            input=stdin,
            capture_output=True,
            text=True,
            timeout=200,
        )

    def astral(self, *arguments, stdin=""):
        return self.python("-m", "astral_scipy", *arguments, stdin=stdin)


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path)
