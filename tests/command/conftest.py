import contextlib
import os
import subprocess
import sys
from pathlib import Path
from textwrap import dedent
from unittest import mock

import pytest

import astral_scipy
from astral_scipy._command.main import main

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

    def __init__(self, path, capfd):
        self.path, self._capfd = path, capfd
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

    def astral(self, *arguments):
        """Run the command within this process, which spares a second import of SciPy."""
        self._capfd.readouterr()
        with (
            contextlib.chdir(self.path),
            mock.patch.dict(os.environ, self.environment),
            mock.patch.object(sys, "orig_argv", ["python"]),
        ):
            try:
                code = main(list(arguments))
            except SystemExit as error:
                code = error.code
        printed = (text.replace("\r\n", "\n") for text in self._capfd.readouterr())
        return subprocess.CompletedProcess(arguments, code, *printed)


@pytest.fixture
def folder(tmp_path, capfd):
    return Folder(tmp_path, capfd)
