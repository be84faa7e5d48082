"""Build the compiled modules.

The arithmetic is built once for any processor and, on x86-64, once more for AVX2 and FMA. Each
other module with a `.pxd` or `.pyx` file is built once.

ASTRAL_SCIPY_BUILD=sanitize adds bounds checks and AddressSanitizer. ASTRAL_SCIPY_BUILD=trace adds
line tracing to the decisions, for coverage.
"""

import copy
import os
import subprocess
import sysconfig
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KIND = os.environ.get("ASTRAL_SCIPY_BUILD", "fast")
ARITHMETIC, AVX2 = "astral_scipy._kernels.arithmetic", "astral_scipy._kernels.avx2.arithmetic"
BUILD = Path("build", KIND)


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


def compile_flags(compiler, name: str) -> list[str]:
    if compiler.compiler_type == "msvc":
        return ["/O2", "/fp:precise"] + (["/arch:AVX2"] if name == AVX2 else [])
    # GCC and Clang. Without traps and errno they can vectorise selections and square
    # roots; unlike -ffast-math, this keeps the order of sums and the meaning of NaN.
    flags = ["-g0", "-fno-trapping-math", "-fno-math-errno", "-fno-wrapv"]
    if KIND == "sanitize":
        flags = ["-O1", "-g", "-fsanitize=address", "-fno-omit-frame-pointer"]
    elif name not in (ARITHMETIC, AVX2):
        # GCC cannot see that Cython's generators restore their temporaries.
        flags += ["-O2", "-Wno-uninitialized"]
    else:
        flags.append("-O3")
        if is_gcc(compiler.compiler_so):
            # A fused loop has more arrays than GCC will check for overlap by default.
            flags.append("--param=vect-max-version-for-alias-checks=64")
            flags.append("-Wno-maybe-uninitialized")  # of a buffer that a block of 0 would leave
    return flags + (["-mavx2", "-mfma"] if name == AVX2 else [])


class BuildModules(build_ext):
    def build_extension(self, ext: Extension) -> None:
        ext.extra_compile_args = compile_flags(self.compiler, ext.name)
        ext.extra_link_args = ["-fsanitize=address"] if KIND == "sanitize" else []
        super().build_extension(ext)


def extension(source: Path) -> Extension:
    name = ".".join(source.with_suffix("").parts)
    module = Extension(name, [source.as_posix()], include_dirs=["_ext", numpy.get_include()])
    module.define_macros = [("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")]
    if source.parent.name == "_kernels":
        module.depends = sorted(path.as_posix() for path in Path("_ext").rglob("*.h"))
        # Line tracing turns on calls to the profiler, which need the GIL that kernels release.
        module.define_macros += [("CYTHON_PROFILE", "0")]
    elif KIND == "trace":
        module.define_macros += [("CYTHON_TRACE", "1"), ("CYTHON_USE_SYS_MONITORING", "0")]
    return module


def for_avx2(portable: Extension) -> Extension:
    """The same C, through a file in another folder, so that the two builds share no output.

    MSVC writes a module's import library beside its object, under the module's last name. That is
    `arithmetic` for both, and they are linked at the same time.
    """
    wrapper = Path(portable.sources[0]).parent / "avx2" / "avx2.c"
    if not wrapper.exists():
        wrapper.parent.mkdir(exist_ok=True)
        wrapper.write_text('#include "../arithmetic.c"\n')
    module = copy.deepcopy(portable)
    module.name, module.sources = AVX2, [wrapper.as_posix()]
    module.depends += portable.sources
    return module


def modules() -> list[Extension]:
    package = Path("astral_scipy")
    plain = [path.with_suffix(".py") for path in package.rglob("*.pxd")]
    sources = [*package.rglob("*.pyx"), *filter(Path.exists, plain)]
    sources.sort(key=lambda path: (path.stem != "arithmetic", path))  # the slowest goes first
    directives = {
        "language_level": 3,
        "boundscheck": KIND == "sanitize",
        "initializedcheck": KIND == "sanitize",
        "linetrace": KIND == "trace",
        "wraparound": False,
        "cdivision": True,
        "cpow": True,
        "auto_pickle": False,
        "freethreading_compatible": True,  # a module holds only constants
        "binding": False,  # plain built-in methods are cheaper to call
    }
    built = cythonize(
        list(map(extension, sources)),
        build_dir=str(BUILD),
        include_path=[".", "_ext"],
        compiler_directives=directives,
    )
    return [for_avx2(built[0]), *built] if targets_x86_64() else built


setup(
    ext_modules=modules(),
    cmdclass={"build_ext": BuildModules},
    options={"build": {"build_base": str(BUILD)}, "build_ext": {"parallel": os.cpu_count()}},
)
