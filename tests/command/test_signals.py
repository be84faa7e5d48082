"""Each signal reaches the program once, and the program does not outlive the command."""

import contextlib
import os
import signal
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")

# It prints the number of each signal that it gets. A wake-up pipe keeps two from merging.
LISTENER = """
import os, signal
reading, writing = os.pipe()
os.set_blocking(writing, False)
signal.set_wakeup_fd(writing)
for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
    signal.signal(number, lambda *_: None)
signal.alarm(100)
print("ready", flush=True)
while True:
    print(*os.read(reading, 1), flush=True)
"""


@contextlib.contextmanager
def in_a_terminal(folder, *arguments):
    """Yield the command, in the foreground of a new terminal, and that terminal's keyboard."""
    import fcntl
    import termios

    def take_the_terminal():
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        fcntl.ioctl(0, termios.TIOCSCTTY, 0)

    keyboard, terminal = os.openpty()
    with subprocess.Popen(
        [sys.executable, "-m", "astral_scipy", *arguments],
        cwd=folder.path,
        env=folder.environment,
        stdin=terminal,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=take_the_terminal,
    ) as command:
        try:
            assert command.stdout.readline() == b"ready\n"
            yield command, keyboard
        finally:
            command.kill(), os.close(keyboard), os.close(terminal)


def test_each_signal_arrives_once_and_a_kill_ends_the_program(folder):
    # A session's leader hangs up the others as it dies, which would hide a program left running.
    folder.write(
        f"import signal; signal.signal(signal.SIGHUP, signal.SIG_IGN){LISTENER}", preamble=""
    )
    with in_a_terminal(folder, "script.py") as (command, keyboard):
        for send, number in [
            (lambda: os.write(keyboard, b"\x03"), signal.SIGINT),
            (lambda: os.kill(command.pid, signal.SIGINT), signal.SIGINT),
            (lambda: os.killpg(command.pid, signal.SIGTERM), signal.SIGTERM),
            (lambda: os.kill(command.pid, signal.SIGTERM), signal.SIGTERM),
        ]:
            send()
            assert int(command.stdout.readline()) == number
            os.kill(command.pid, signal.SIGUSR1)  # A second copy would arrive before this does.
            assert int(command.stdout.readline()) == signal.SIGUSR1
        command.kill()
        assert command.communicate(timeout=60)[0] == b""  # The pipe closes once the program ends.


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_the_command_prints_its_table_and_dies_as_the_program_did(folder, number):
    folder.write("import time; solve(); print('ready', flush=True); time.sleep(100)")
    with in_a_terminal(folder, "--compare", "script.py") as (command, _):
        command.send_signal(number)
        assert b"script.py:" in command.communicate(timeout=60)[1]
    assert command.returncode == -number
