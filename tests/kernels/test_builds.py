"""A process can load only one build of the arithmetic, so the portable one runs in another."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from astral_scipy._kernels import arithmetic
from tests.kernels.test_box_qp import large_qp

pytestmark = pytest.mark.skipif(
    Path(arithmetic.__file__).parent.name != "avx2", reason="the portable build is the one in use"
)


def on_the_portable_build(*arguments):
    return subprocess.run(
        [sys.executable, *arguments],
        env=os.environ | {"ASTRAL_SCIPY_PORTABLE": "1"},
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )


def solved():
    qp = large_qp(arithmetic, 0, 3001)
    return arithmetic.__file__, arithmetic.active_set_passes(qp, 9, 0.0), qp.step.tolist()


def test_the_builds_agree():
    code = f"import json, {__name__} as module; print(json.dumps(module.solved()))"
    ours, theirs = solved(), json.loads(on_the_portable_build("-c", code).stdout)
    assert Path(theirs[0]).parent.name == "_kernels"
    assert ours[1] == theirs[1]
    assert_allclose(ours[2], theirs[2], atol=1e-12)


def test_the_portable_build_passes_these_tests():
    run = on_the_portable_build("-m", "pytest", "-q", "-p", "no:cacheprovider", "tests/kernels")
    assert run.returncode == 0, run.stdout
