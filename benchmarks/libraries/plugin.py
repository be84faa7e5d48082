"""A pytest plugin: the same data in each pass, and no network."""

import socket

import numpy as np
import pytest


def _skip(*args, **keywords):
    pytest.skip("uses the network")


def pytest_configure():
    socket.getaddrinfo = socket.socket.connect = _skip


def pytest_runtest_logstart():
    np.random.seed(0)  # noqa: NPY002
