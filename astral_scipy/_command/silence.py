"""Drops the output of one thread, while the program's other threads go on printing."""

import contextlib
import ctypes
import logging
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any


class Silence:
    """Drops each write, log record and warning that is made while `applies()` is true.

    The streams are patched and not replaced, since other code holds references to them.
    """

    def __init__(self, applies: Callable[[], bool]) -> None:
        self._applies = applies
        self._lock, self._users, self._patches = threading.Lock(), 0, ExitStack()

    @contextmanager
    def kept(self) -> Iterator[None]:
        with self._warnings_ignored(), self._streams_muted(), _descriptors_silenced():
            yield

    def match(self, message: str) -> bool:
        """This lets the object serve as the message pattern of a warning filter."""
        return self._applies()

    @contextmanager
    def _warnings_ignored(self) -> Iterator[None]:
        """`catch_warnings` would make a warning that has been shown once show again.

        From Python 3.14 each context may have its own filters, which `_get_filters` returns.
        """
        filters: Any = getattr(warnings, "_get_filters", lambda: warnings.filters)()
        filters.insert(0, ignored := ("ignore", self, Warning, None, 0))
        try:
            yield
        finally:
            with contextlib.suppress(ValueError):  # The objective may have reset the filters.
                filters.remove(ignored)

    @contextmanager
    def _streams_muted(self) -> Iterator[None]:
        with self._lock:
            self._users += 1
            if self._users == 1:
                self._patch()
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0:
                    self._patches.close()

    def _patch(self) -> None:
        self._mute(logging.Logger, "handle")
        for stream in (sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__):
            for layer in (stream, getattr(stream, "buffer", None)):
                self._mute(layer, "write")
                self._mute(layer, "flush")

    def _mute(self, owner: Any, name: str) -> None:
        def muted(*args: Any, **keywords: Any) -> Any:
            if not self._applies():
                return method(*args, **keywords)
            return len(args[0]) if name == "write" and args else None

        with contextlib.suppress(AttributeError, TypeError):
            method, is_own = getattr(owner, name), name in vars(owner)
            setattr(owner, name, muted)
            if is_own:
                self._patches.callback(setattr, owner, name, method)
            else:
                self._patches.callback(delattr, owner, name)


@contextmanager
def _descriptors_silenced() -> Iterator[None]:
    """Silence compiled code and child processes too, unless another thread might be printing."""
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
