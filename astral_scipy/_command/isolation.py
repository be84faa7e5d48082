"""A side run that the program does not notice. Its other threads go on as they were."""

import contextlib
import ctypes
import logging
import math
import os
import random
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import numpy as np

_thread = threading.local()


class Runaway(BaseException):
    """Not an Exception, so that an objective which catches those lets it pass."""


def is_on_the_side() -> bool:
    return getattr(_thread, "on_the_side", False)


@contextmanager
def on_the_side() -> Iterator[None]:
    with _random_states_kept(), _python_output, _descriptors_silenced():
        _thread.on_the_side = True
        try:
            yield
        finally:
            _thread.on_the_side = False


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Raise Runaway even within a call that hangs, where the alarm signal is free for that."""
    if sys.platform == "win32" or seconds == math.inf or not _is_alarm_free():
        yield
        return

    def stop(number: int, frame: object) -> None:
        signal.signal(signal.SIGALRM, signal.SIG_DFL)  # this may interrupt the clean-up below
        raise Runaway

    signal.signal(signal.SIGALRM, stop)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, signal.SIG_DFL)


def _is_alarm_free() -> bool:
    return (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGALRM) is signal.SIG_DFL
        and not signal.getitimer(signal.ITIMER_REAL)[0]
    )


@contextmanager
def _random_states_kept() -> Iterator[None]:
    with ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state(legacy=False))  # noqa: NPY002
        torch: Any = sys.modules.get("torch")
        if hasattr(torch, "get_rng_state"):
            stack.callback(torch.set_rng_state, torch.get_rng_state())
        yield


class _PythonOutput:
    """While any side run lasts, writes, logs and warnings from its thread are dropped.

    The streams keep their identity, since others hold them. `warnings.catch_warnings` would act
    on all threads, and would make a warning that has been shown show again.
    """

    def __init__(self) -> None:
        self._lock, self._users, self._patches = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if self._users == 1:
                self._patch()

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._patches.close()

    def match(self, message: str) -> bool:
        """As the pattern of a warning filter."""
        return is_on_the_side()

    def _patch(self) -> None:
        filters: Any = warnings.filters
        filters.insert(0, ignored := ("ignore", self, Warning, None, 0))
        self._patches.callback(lambda: ignored in filters and filters.remove(ignored))
        self._mute(logging.Logger, "handle")
        for stream in (sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__):
            for layer in (stream, getattr(stream, "buffer", None)):
                self._mute(layer, "write")
                self._mute(layer, "flush")

    def _mute(self, owner: Any, name: str) -> None:
        def muted(*args: Any, **keywords: Any) -> Any:
            if not is_on_the_side():
                return method(*args, **keywords)
            return len(args[0]) if name == "write" and args else None

        with contextlib.suppress(AttributeError, TypeError):
            method, is_own = getattr(owner, name), name in vars(owner)
            setattr(owner, name, muted)
            if is_own:
                self._patches.callback(setattr, owner, name, method)
            else:
                self._patches.callback(delattr, owner, name)


_python_output = _PythonOutput()


@contextmanager
def _descriptors_silenced() -> Iterator[None]:
    """For compiled code and child processes, unless another thread might be printing."""
    with ExitStack() as stack:
        if threading.active_count() == 1:
            _flush_c_streams()
            null = stack.enter_context(open(os.devnull, "w")).fileno()
            for descriptor in (1, 2):
                with contextlib.suppress(OSError):
                    stack.callback(os.close, saved := os.dup(descriptor))
                    stack.callback(os.dup2, saved, descriptor)
                    os.dup2(null, descriptor)
            stack.callback(_flush_c_streams)
        yield


def _flush_c_streams() -> None:
    with contextlib.suppress(OSError, AttributeError):
        _c_library().fflush(None)


@cache
def _c_library() -> ctypes.CDLL:
    return ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
