"""The user's program, as a child process that gets our signals and gives us its exit code."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

from astral_scipy._command.inside import PLAN, Plan

STARTUP = Path(__file__).with_name("startup")
RELAYED = "SIGINT", "SIGQUIT", "SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2", "SIGBREAK"


def run(arguments: list[str], count: int, plan: Plan) -> int:
    """`count` is the number of arguments that followed `-m astral_scipy`."""
    path = os.pathsep.join(filter(None, [str(STARTUP), os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"PYTHONPATH": path, PLAN: json.dumps(plan)}
    command = [sys.executable, *_python_flags(count), *arguments]
    child = subprocess.Popen(command, env=environment, close_fds=False)

    def relay(number: int, frame: object) -> None:
        if not _is_from_keyboard(number):  # the child has had that too
            child.send_signal(number)

    numbers = [getattr(signal, name) for name in RELAYED if hasattr(signal, name)]
    handlers = {number: signal.signal(number, relay) for number in numbers}
    try:
        return child.wait()
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def end_like(code: int) -> int:
    """A shell tells a death by a signal from an exit, so we die as the child did."""
    if sys.platform == "win32":
        return code - 2**32 if code >= 2**31 else code
    if code < 0:
        sys.stderr.flush()
        if -code != signal.SIGKILL:
            signal.signal(-code, signal.SIG_DFL)
        os.kill(os.getpid(), -code)
    return code


def _python_flags(count: int) -> list[str]:
    """What stood before `-m astral_scipy`, which may also be spelt `-umastral_scipy`."""
    flags = sys.orig_argv[1 : len(sys.orig_argv) - count]
    last = flags.pop().removesuffix("astral_scipy") or flags.pop()
    return flags if last == "-m" else [*flags, last.removesuffix("m")]


def _is_from_keyboard(number: int) -> bool:
    if sys.platform == "win32":
        return True
    if number not in (signal.SIGINT, signal.SIGQUIT):
        return False
    try:
        with open(os.ctermid()) as terminal:
            return os.tcgetpgrp(terminal.fileno()) == os.getpgrp()
    except OSError:
        return False
