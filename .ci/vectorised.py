"""Check, from a compiler's report, that the hot loops over a block are vectorised.

Run it after a build, with the compiler's command as its arguments. The loops in the C headers need
no check: they are written in vector operations.
"""

import re
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy

SOURCE = Path("build/fast/astral_scipy/_kernels/arithmetic.c")
HOT = (
    "add_pinned",
    "add_vector",
    "advance_block",
    "as_doubles",
    "as_numbers",
    "assemble_block",
    "correct_system",
    "expand",
    "mark_moved",
    "mark_stale",
    "move_block",
    "predict",
    "repin_block",
    "second_loop",
)
FLAGS = ["-O3", "-fno-trapping-math", "-fno-math-errno", "-fno-wrapv", "-I_ext", "-w"]


def report(compiler: list[str]) -> str:
    asking = ["-Rpass=loop-vectorize", "-gline-tables-only"]
    if "gcc" in compiler[0]:
        asking = ["-fopt-info-vec-optimized", "--param=vect-max-version-for-alias-checks=64"]
    includes = [f"-I{path}" for path in (sysconfig.get_path("include"), numpy.get_include())]
    command = [*compiler, *FLAGS, *asking, *includes, "-c", "-o", "build/report.o", SOURCE]
    return subprocess.run(command, check=True, capture_output=True, text=True).stderr


def hot_loops() -> dict[int, str]:
    """The line of each in the C file, and its place in the Cython."""
    loops, function, place, is_over_block = {}, "", "", False
    for number, line in enumerate(SOURCE.read_text().splitlines(), 1):
        if found := re.match(r"static .*?(__pyx_f_\w+)\(.*{$", line):
            function = found[1]
        elif found := re.match(r'\s*/\* "(\S+)":(\d+)', line):
            place = ":".join(found.groups())
        elif "# <<<<" in line:
            is_over_block = "for i in range(size):" in line
        elif is_over_block and line.lstrip().startswith("for (") and function.endswith(HOT):
            loops[number] = place
    return loops


if __name__ == "__main__":
    pattern = r"arithmetic\.c:(\d+):\d+: \w+: (?:vectorized loop|loop vectorized)"
    vectorised, loops = set(map(int, re.findall(pattern, report(sys.argv[1:])))), hot_loops()
    missed = [place for line, place in loops.items() if line not in vectorised]
    print(f"{len(loops) - len(missed)} of {len(loops)} hot loops are vectorised", *missed, sep="\n")
    sys.exit(bool(missed) or not loops)
