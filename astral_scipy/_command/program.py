"""The user's program, as a child process that gets our signals and gives us its exit code."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

from astral_scipy._command.inside import PLAN, Plan

STARTUP, GUARD = Path(__file__).with_name("startup"), Path(__file__).with_name("guard.py")
_NAMES = "SIGINT", "SIGQUIT", "SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2", "SIGBREAK"
RELAYED = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]


def run(arguments: list[str], plan: Plan) -> int:
    """Run Python with these arguments, and return its exit code."""
    path = os.pathsep.join(filter(None, [str(STARTUP), os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"PYTHONPATH": path, PLAN: json.dumps(plan)}
    command = [sys.executable, *python_options(sys.orig_argv)[0], *arguments]
    with _start_guard(plan["folder"], arguments) as guard:

        def tell_guard(number: int, frame: object = None) -> None:
            assert guard.stdin is not None
            try:
                guard.stdin.write(b"%d\n" % number)
            except OSError:  # The guard was killed. A signal twice is better than none.
                if frame is not None and sys.platform != "win32":
                    child.send_signal(number)

        child = subprocess.Popen(command, env=environment, close_fds=False)
        tell_guard(child.pid)
        with _handling_signals(tell_guard):
            code = child.wait()
            tell_guard(0)
    return code


def end_like(code: int) -> int:
    """Return the command's exit code. If a signal killed the program, die of it too.

    A shell tells the two apart. But a debugger or a notebook that runs the command within its own
    process must live on, and gets 128 plus the signal's number.
    """
    if sys.platform == "win32":
        return code - 2**32 if code >= 2**31 else code
    if code >= 0:
        return code
    if python_options(sys.orig_argv)[1] in ("astral_scipy", "astral_scipy.__main__"):
        sys.stderr.flush()
        if -code != signal.SIGKILL:
            signal.signal(-code, signal.SIG_DFL)
        os.kill(os.getpid(), -code)
    return 128 - code


def python_options(command_line: list[str]) -> tuple[list[str], str | None]:
    """Return the interpreter's own options in a command line, and the module after -m, if any.

    Options end at a script, -c or -m. Letters may be joined, as in `-uWerror` or `-Omname`.
    """
    options, words = [], iter(command_line[1:])
    for word in words:
        if word in ("-", "--") or not word.startswith("-"):
            break
        if word.startswith("--"):  # Only --check-hash-based-pycs lets Python go on to a program.
            options += [word, next(words, "")]
            continue
        for position, letter in enumerate(word[1:], start=2):
            if letter not in "cmWX":
                options.append(f"-{letter}")
                continue
            value = word[position:] or next(words, "")
            if letter in "cm":
                return options, value if letter == "m" else None
            options += [f"-{letter}", value]
            break
    return options, None


def _start_guard(folder: str, arguments: list[str]) -> "subprocess.Popen[bytes]":
    """The guard should get just the signals that the program gets.

    So that `pkill -f` picks both or neither, its command line has the program's `arguments`, and
    does not have this package's name.
    """
    with contextlib.ExitStack() as stack:
        if sys.platform == "win32":
            flags = subprocess.CREATE_NO_WINDOW  # Ctrl-C in our console must not end it.
        else:
            flags, mask = 0, signal.pthread_sigmask(signal.SIG_BLOCK, RELAYED)
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        return subprocess.Popen(
            [sys.executable, "-I", "-S", GUARD.name, folder, *arguments],
            cwd=GUARD.parent,
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            creationflags=flags,
        )


@contextlib.contextmanager
def _handling_signals(handler: Callable[[int, object], None]) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():  # No other may set a handler.
            for number in RELAYED:
                if signal.getsignal(number) is not None:  # None is a handler set outside Python.
                    stack.callback(signal.signal, number, signal.signal(number, handler))
        yield
