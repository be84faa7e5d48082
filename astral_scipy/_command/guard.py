"""A small process that runs beside the program. It is a script, and imports nothing of ours.

It has two jobs, which the command cannot do itself:

- The command cannot tell a signal that was sent to it alone from one that was sent to its process
  group, which the program has had already. The guard is in that group, so it gets only the second
  kind. It passes on to the program those that the command reports and that it did not get itself.
- If the command is killed, the guard kills the program and removes the temporary folder.

Standard input has a number on each line: the program's process id, each signal that the command
gets, and 0 when the program has ended. The command starts the guard with those signals blocked.
"""

import contextlib
import os
import signal
import sys
import time

# A supervisor may signal each process in turn, so the guard's copy may be this many seconds late.
LATENESS = 0.05


def main(folder: str) -> None:
    program = int(sys.stdin.readline())
    for line in sys.stdin:
        if (number := int(line)) == 0:
            return
        with contextlib.suppress(OSError):  # The program may have just ended.
            if not _has_reached(program, number):
                os.kill(program, number)
    with contextlib.suppress(OSError):
        os.kill(program, getattr(signal, "SIGKILL", signal.SIGTERM))
    import shutil

    shutil.rmtree(folder, ignore_errors=True)


def _has_reached(program: int, number: int) -> bool:
    if sys.platform == "win32":
        return True  # Only a console sends signals there, and it sends them to all its processes.
    if number not in signal.sigpending():
        time.sleep(LATENESS)
    if number not in signal.sigpending():
        return False
    signal.sigwait([number])
    return os.getpgid(program) == os.getpgrp()


if __name__ == "__main__":
    main(sys.argv[1])
