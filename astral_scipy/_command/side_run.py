"""A side run: our solve of the program's problem, which the program must not notice.

While it runs, its thread's output is dropped, and the global random states are put back after it.
The program's own code can still run in the same thread before it ends: in a signal handler, or in
another greenlet to which the objective switches. The side run is paused for as long as that lasts.
"""

import math
import random
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Any, Self

import numpy as np

from astral_scipy._command.silence import Silence

# The alarm is set at least this many seconds ahead, so that it cannot ring as a run resumes.
SOONEST_ALARM = 0.1
# On Windows, `Signals` also lists console events, which can have no handler.
NAMED_SIGNALS = signal.valid_signals() & set(signal.Signals)


class OutOfTime(BaseException):
    """It is not an Exception, so that an objective which catches those lets it pass."""


@dataclass
class _ThreadState:
    is_on_the_side: bool = False
    seconds_on_the_side: float = 0.0  # up to the last time that a side run paused or ended


class _Local(threading.local):
    def __init__(self) -> None:
        self.state = _ThreadState()


_local = _Local()
_by_greenlet: dict[int, "SideRun"] = {}  # the unfinished side runs, by the id of their greenlet


def is_on_the_side() -> bool:
    return _local.state.is_on_the_side


def program_clock() -> float:
    """Return seconds that leave out this thread's side runs, which can fall within a solve."""
    return perf_counter() - _local.state.seconds_on_the_side


_silence = Silence(is_on_the_side)


class SideRun:
    def __init__(self) -> None:
        self._thread, self._greenlet = _local.state, _current_greenlet()
        self._isolation, self._alarm = ExitStack(), ExitStack()
        self._is_running = False  # It is false while the isolation is being set up or undone.
        self._resumed_at = self._seconds_run = 0.0
        self._deadline = math.inf
        self._waiting_handlers: list[Callable[[], object]] = []
        self._handlers_error: BaseException | None = None

    def __enter__(self) -> Self:
        if self._greenlet is not None:
            _follow_greenlets()
            _by_greenlet[self._greenlet] = self
        try:
            self.resume()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *error: object) -> None:
        if self._greenlet is not None:
            del _by_greenlet[self._greenlet]
        self.pause()

    def clock(self) -> float:
        """Return seconds that leave out this thread's other side runs, and pausing and resuming."""
        return perf_counter() - self._thread.seconds_on_the_side + self._seconds_run

    def resume(self) -> None:
        if self._is_running:
            return
        start = perf_counter()
        with ExitStack() as stack:
            stack.enter_context(_handlers_routed(self._on_signal))
            stack.enter_context(_random_states_kept())
            stack.enter_context(_silence.kept())
            self._isolation = stack.pop_all()
        self._resumed_at = perf_counter()
        self._thread.seconds_on_the_side += self._resumed_at - start
        self._thread.is_on_the_side = self._is_running = True
        self._set_alarm()
        self._run_waiting_handlers()

    def pause(self) -> None:
        if not self._is_running:
            return
        self._is_running = self._thread.is_on_the_side = False
        self._alarm.close()
        self._seconds_run += perf_counter() - self._resumed_at
        self._isolation.close()
        self._thread.seconds_on_the_side += perf_counter() - self._resumed_at
        try:
            while self._waiting_handlers:
                self._waiting_handlers.pop(0)()
        except BaseException as error:
            self._handlers_error = error
            raise

    @contextmanager
    def time_limit(self, seconds: float) -> Iterator[None]:
        """Let `check_time` raise OutOfTime after this long, and the alarm too if it is free."""
        self._deadline = self.clock() + seconds
        self._set_alarm()
        try:
            yield
        finally:
            self._deadline = math.inf
            self._alarm.close()

    def check_time(self) -> None:
        if self.clock() > self._deadline:
            raise OutOfTime

    @contextmanager
    def ignoring_exceptions(self) -> Iterator[None]:
        """Ignore even `sys.exit` in the objective, but nothing that is meant for the program."""
        greenlet_exit = getattr(sys.modules.get("greenlet"), "GreenletExit", KeyboardInterrupt)
        try:
            yield
        except BaseException as error:
            if (
                isinstance(error, KeyboardInterrupt | greenlet_exit)
                or error is self._handlers_error
            ):
                raise

    def _set_alarm(self) -> None:
        """The alarm signal interrupts even a call of the objective that hangs."""
        if sys.platform == "win32" or self._deadline == math.inf or not is_alarm_free():
            return

        def ring(number: int, frame: object) -> None:
            if self._is_running and _current_greenlet() == self._greenlet:
                self._alarm.close()
                raise OutOfTime

        self._alarm.callback(signal.signal, signal.SIGALRM, signal.signal(signal.SIGALRM, ring))
        self._alarm.callback(signal.setitimer, signal.ITIMER_REAL, 0)
        signal.setitimer(signal.ITIMER_REAL, max(self._deadline - self.clock(), SOONEST_ALARM))

    def _on_signal(self, handler: Callable[..., object], number: int, frame: object) -> None:
        self._waiting_handlers.append(partial(handler, number, frame))
        self._run_waiting_handlers()

    def _run_waiting_handlers(self) -> None:
        if self._waiting_handlers and self._is_running:
            try:
                self.pause()
            finally:
                self.resume()


def is_alarm_free() -> bool:
    if sys.platform == "win32":
        return False
    return (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGALRM) is signal.SIG_DFL
        and not signal.getitimer(signal.ITIMER_REAL)[0]
    )


@contextmanager
def _handlers_routed(route: Callable[..., None]) -> Iterator[None]:
    """Have each signal that the program handles call `route(handler, number, frame)` instead."""

    def restore(number: int, routed: object, handler: Any) -> None:
        if signal.getsignal(number) is routed:
            signal.signal(number, handler)

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():  # Handlers run in no other.
            for number in NAMED_SIGNALS:
                handler = signal.getsignal(number)
                if callable(handler) and handler is not signal.default_int_handler:
                    stack.callback(restore, number, routed := partial(route, handler), handler)
                    signal.signal(number, routed)
        yield


@contextmanager
def _random_states_kept() -> Iterator[None]:
    with ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state(legacy=False))  # noqa: NPY002
        torch: Any = sys.modules.get("torch")
        if hasattr(torch, "get_rng_state"):
            stack.callback(torch.set_rng_state, torch.get_rng_state())
        yield


def _current_greenlet() -> int | None:
    """Return an id, for a reference would keep alive a greenlet that the program has dropped."""
    current = getattr(sys.modules.get("greenlet"), "getcurrent", None)
    return None if current is None else id(current())


def _follow_greenlets() -> None:
    """Have greenlet report this thread's switches, to us and then to any earlier tracer."""
    greenlet = sys.modules["greenlet"]
    if getattr(earlier := greenlet.gettrace(), "func", None) is not _on_switch:
        greenlet.settrace(partial(_on_switch, earlier))


def _on_switch(earlier: Any, event: str, greenlets: tuple[object, object]) -> None:
    origin, target = (_by_greenlet.get(id(greenlet)) for greenlet in greenlets)
    if origin is not None:
        origin.pause()
    if earlier is not None:
        earlier(event, greenlets)
    if target is not None:
        target.resume()
