"""Build the kernels: once for any processor and, on x86-64, once more for AVX2 and FMA.

Set ASTRAL_SCIPY_SANITIZE=1 to build with bounds checks and AddressSanitizer.
"""

import os
import subprocess
import sysconfig
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

SANITIZE = os.environ.get("ASTRAL_SCIPY_SANITIZE") == "1"


def targets_x86_64() -> bool:
    """Whether x86-64 is the only target; a universal macOS build stays portable."""
    target = os.environ.get("ARCHFLAGS") or sysconfig.get_platform()
    return "arm64" not in target and ("x86_64" in target or "amd64" in target)


def is_gcc(command: list[str]) -> bool:
    """By its macros: Clang answers to `gcc` on macOS, and defines __GNUC__ too."""
    try:
        macros = subprocess.check_output([*command, "-dM", "-E", "-x", "c", os.devnull], text=True)
    except (OSError, subprocess.CalledProcessError):
        return False
    return "__GNUC__" in macros and "__clang__" not in macros and "__INTEL" not in macros


def compile_flags(compiler, avx2: bool) -> list[str]:
    if compiler.compiler_type == "msvc":
        return ["/O2", "/fp:precise"] + (["/arch:AVX2"] if avx2 else [])
    # GCC and Clang. Without traps and errno they can vectorise selections and square
    # roots; unlike -ffast-math, this keeps the order of sums and the meaning of NaN.
    flags = ["-O3", "-g0", "-fno-trapping-math", "-fno-math-errno", "-fno-wrapv"]
    if is_gcc(compiler.compiler_so):
        # A fused loop has more arrays than GCC will check for overlap by default.
        flags.append("--param=vect-max-version-for-alias-checks=64")
    if SANITIZE:
        flags = ["-O1", "-g", "-fsanitize=address", "-fno-omit-frame-pointer"]
    return flags + (["-mavx2", "-mfma"] if avx2 else [])


class BuildKernels(build_ext):
    def build_extension(self, ext: Extension) -> None:
        ext.extra_compile_args = compile_flags(self.compiler, ext.name.endswith("avx2"))
        ext.extra_link_args = ["-fsanitize=address"] if SANITIZE else []
        super().build_extension(ext)


kernels = [
    Extension(
        f"astral_scipy._kernels.{name}",
        [f"_ext/{name}.pyx"],
        include_dirs=["_ext", numpy.get_include()],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
        depends=sorted(path.as_posix() for path in Path("_ext").rglob("*.h")),
    )
    for name in (["portable", "avx2"] if targets_x86_64() else ["portable"])
]
directives = {
    "language_level": 3,
    "boundscheck": SANITIZE,
    "initializedcheck": SANITIZE,
    "wraparound": False,
    "cdivision": True,
    "cpow": True,
    "auto_pickle": False,
    "binding": False,  # plain built-in methods are cheaper to call
}
build_dir = "build/checked" if SANITIZE else "build/fast"
setup(
    ext_modules=cythonize(kernels, build_dir=build_dir, compiler_directives=directives),
    cmdclass={"build_ext": BuildKernels},
    options={"build": {"build_base": build_dir}, "build_ext": {"parallel": 2}},
)
