"""qutip-qtrl's kinds of documented use."""

import numpy as np
import pytest
from qutip import (
    basis,
    identity,
    liouvillian,
    sigmam,
    sigmax,
    sigmay,
    sigmaz,
    tensor,
    to_super,
)
from qutip.core.gates import cnot, hadamard_transform
from qutip_qtrl.pulseoptim import optimize_pulse, optimize_pulse_unitary

# With a target of 0 the solver ends the run. The report leaves out runs that the library ends.
seeds = pytest.mark.parametrize("seed, target", [(seed, t) for seed in range(3) for t in (0, 1)])
X, Y, Z, I = sigmax(), sigmay(), sigmaz(), identity(2)
ISING, LOCAL = tensor(Z, Z), [tensor(X, I), tensor(Y, I), tensor(I, X), tensor(I, Y)]


def reached(result, goal):
    assert result.fid_err <= goal, result.termination_reason


@seeds
def test_hadamard(seed, target):
    np.random.seed(seed)
    result = optimize_pulse_unitary(
        Z, [X], I, hadamard_transform(1), 10, 10, fid_err_targ=target * 1e-10, min_grad=1e-20
    )
    reached(result, 1e-8)


@seeds
@pytest.mark.parametrize("limit", [None, 1.0])
def test_cnot(seed, target, limit):
    np.random.seed(seed)
    bounds = {} if limit is None else {"amp_lbound": -limit, "amp_ubound": limit}
    result = optimize_pulse_unitary(
        ISING, LOCAL, identity([2, 2]), cnot(), 24, 6, fid_err_targ=target * 1e-8, **bounds
    )
    reached(result, 1e-7)


@seeds
def test_state_transfer(seed, target):
    np.random.seed(seed)
    start, goal = tensor(basis(2, 0), basis(2, 0)), tensor(basis(2, 1), basis(2, 1))
    result = optimize_pulse_unitary(
        ISING + tensor(Z, I), LOCAL[::2], start, goal, 20, 8, fid_err_targ=target * 1e-10
    )
    reached(result, 1e-8)


@seeds
def test_damped_gate(seed, target):
    np.random.seed(seed)
    drift = liouvillian(0.5 * Z + 0.05 * X, [np.sqrt(0.02) * sigmam()])
    result = optimize_pulse(
        drift,
        [liouvillian(Z), liouvillian(X)],
        to_super(I),
        to_super(hadamard_transform(1)),
        10,
        2,
        fid_err_targ=target * 1e-3,
        max_iter=200,
    )
    reached(result, 2e-3)
