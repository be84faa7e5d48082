"""Our own worker processes, for a number of `workers`.

The standard library's pools queue tasks ahead, cannot stop one that is running, and outlive a
parent that is killed. Here each process has a pipe of its own and one task at a time, so it can be
killed at any moment without harm to the others.
"""

import contextlib
import contextvars
import multiprocessing
import os
import pickle
import sys
import threading
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import cache
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

from astral_scipy._evaluation.failures import Failure
from astral_scipy._types import Function

# A pipe does not report a death while another process holds a copy of its end. So each side also
# looks at the other at this interval, in seconds.
POLL = 0.5
GRACE = 5.0  # An idle process has this many seconds to flush its output and exit.

DIED = (
    "A process of `workers` died: `fun` crashed or exited there, or ran out of memory. "
    "Run with workers=1 to see the cause."
)
DIED_AT_START = (
    "A process of `workers` died as it started, before any call of `fun`. With the start method "
    "{method!r}, each process imports your script again. So the script must be a file, and the "
    "solve must stand under `if __name__ == '__main__':`. Or pass a thread pool's `map`."
)
NOT_PICKLED = (
    "With a number of `workers`, `fun`, `jac` and `args` must pickle, as a lambda or a local "
    "function does not. Define it at the top of a module, or pass a thread pool's `map`."
)
NOT_LOADED = (
    "A process of `workers` could not load `fun`, `jac` or `args` ({summary}). With the start "
    "method {method!r}, it cannot see what was defined at a prompt, in a notebook, or under "
    "`if __name__ == '__main__':`. Define it at the top of a module, or pass a thread pool's `map`."
)


class Processes:
    """Up to `count` processes. Each starts when it is first needed, and is sent `work` once."""

    def __init__(self, count: int, work: Function) -> None:
        try:
            self._pickled = pickle.dumps(work)
        except Exception as error:
            raise ValueError(NOT_PICKLED) from error
        self._count = count
        self._processes: dict[Any, multiprocessing.Process] = {}  # Each is under its pipe.
        self._idle: list[Any] = []

    def as_completed(self, tasks: list[Any]) -> Generator[tuple[int, Any], None, None]:
        """Yield each task's index and result. A process gets its next task only after that."""
        self._start(min(self._count, len(tasks)) - len(self._processes))
        waiting = list(enumerate(tasks))[::-1]
        busy: dict[Any, int] = {}
        while waiting or busy:
            while waiting and self._idle:
                pipe = self._idle.pop()
                busy[pipe], task = waiting.pop()
                with contextlib.suppress(ConnectionError):  # The reply will show that it died.
                    pipe.send([task])
            errors: list[BaseException] = []
            for pipe in self._ready(list(busy)):
                index, reply = busy.pop(pipe), _received(pipe)
                if reply is None:
                    errors.append(BrokenProcessPool(DIED))
                    continue
                self._idle.append(pipe)
                if isinstance(reply, Failure):
                    errors.append(reply.exception())
                else:
                    yield index, reply[0]
            if errors:
                raise errors[0]

    def close(self) -> None:
        """Kill the processes that are still at work, and let the idle ones exit."""
        try:
            for pipe, process in self._processes.items():
                if pipe not in self._idle:
                    process.kill()
            for pipe in self._idle:
                with contextlib.suppress(ConnectionError):
                    pipe.send(None)
            for process in self._processes.values():
                process.join(GRACE)
        finally:
            for pipe, process in self._processes.items():
                process.kill()
                process.join()
                pipe.close()
            self._processes, self._idle = {}, []

    def _start(self, count: int) -> None:
        method = multiprocessing.get_start_method()
        try:
            pipes = [self._start_one() for _ in range(count)]
            for pipe in pipes:
                # On Windows, a write to a process that died as it started can block for ever.
                self._ready([pipe])
                if _received(pipe) is None:
                    raise EOFError
                pipe.send_bytes(self._pickled)
        except (ConnectionError, EOFError) as error:
            raise BrokenProcessPool(DIED_AT_START.format(method=method)) from error
        for pipe in pipes:
            self._ready([pipe])
            if (reply := _received(pipe)) is None:
                raise BrokenProcessPool(DIED_AT_START.format(method=method))
            if isinstance(reply, Failure):
                message = NOT_LOADED.format(summary=reply.summary, method=method)
                raise BrokenProcessPool(message) from reply.exception()
            self._idle.append(pipe)

    def _start_one(self) -> Any:
        ours, theirs = multiprocessing.Pipe()
        with theirs:
            process = multiprocessing.Process(target=_serve, args=(theirs,))
            process.start()
        self._processes[ours] = process
        return ours

    def _ready(self, pipes: list[Any]) -> list[Any]:
        """Wait until some of these pipes have a reply, or have lost their process."""
        while True:
            if ready := wait(pipes, POLL) or [
                p for p in pipes if not self._processes[p].is_alive()
            ]:
                return ready


def _received(pipe: Any) -> Any:
    """Return the reply, or None if the process has died."""
    try:
        data = pipe.recv_bytes() if pipe.poll() else None
    except (OSError, EOFError):
        return None
    return None if data is None else pickle.loads(data)


def _serve(pipe: Any) -> None:
    """This is a worker's life. A task or a result travels in a list, and None means to stop."""
    threading.Thread(target=_exit_with_parent, args=(os.getppid(),), daemon=True).start()
    # Ctrl-C reaches the parent too, which reports it.
    with contextlib.suppress(KeyboardInterrupt, EOFError, ConnectionError):
        pipe.send([])  # This says that the process has started.
        pickled = pipe.recv_bytes()
        try:
            work = pickle.loads(pickled)
        except Exception as error:
            pipe.send(Failure.of(error))
            return
        del pickled
        pipe.send([])
        while (message := pipe.recv()) is not None:
            try:
                reply = pickle.dumps([_run(work, message[0])])
            except BaseException as error:
                reply = pickle.dumps(Failure.of(error))
            with contextlib.suppress(AttributeError, OSError, ValueError):
                sys.stdout.flush()  # What `fun` has printed would be lost in a kill.
            pipe.send_bytes(reply)


def _exit_with_parent(parent_id: int) -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    while parent.is_alive() and os.getppid() == parent_id:
        parent.join(POLL)
    os._exit(1)


def _run(work: Function, task: Any) -> Any:
    if (thread := _thread_for_openmp()) is None:
        return work(task)
    return thread.submit(contextvars.copy_context().run, work, task).result()


@cache
def _thread_for_openmp() -> ThreadPoolExecutor | None:
    """A fork copies one thread. If that has led a team of GNU OpenMP, the copy waits for ever for
    the team, which was not copied. A new thread has none, and so starts its own.

    Spawning would avoid this too, but breaks scripts that lack a `__main__` guard.
    """
    libraries = Path("/proc/self/maps")
    has_openmp = libraries.exists() and b"gomp" in libraries.read_bytes()
    return ThreadPoolExecutor(1) if has_openmp else None
