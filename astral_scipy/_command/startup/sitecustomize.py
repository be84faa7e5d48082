"""Python runs this at the start of each process under `python -m astral_scipy`.

It only waits for SciPy's L-BFGS-B to be imported, and the package is loaded at the first call. A
child may be any Python 3, so the annotations are strings.
"""

import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

HERE = os.path.dirname(os.path.abspath(__file__))
ROOT = os.path.dirname(os.path.dirname(os.path.dirname(HERE)))
PLAN = os.environ.get("ASTRAL_SCIPY_PLAN")  # read now: the program may clear its environment
HOOK, HOME, CALLER = "_minimize_lbfgsb", "scipy.optimize._lbfgsb_py", "scipy.optimize._minimize"


class Finder:
    """Lets the other finders load L-BFGS-B's module, and then swaps the solver in it."""

    def find_spec(self, name: str, path: "Any" = None, target: "Any" = None) -> "Any":
        if name != HOME:
            return None
        others = (finder for finder in sys.meta_path if finder is not self)
        spec: Any = next(filter(None, (finder.find_spec(name, path) for finder in others)), None)
        if spec is not None:
            execute = spec.loader.exec_module

            def execute_and_swap(module: "Any") -> None:
                del spec.loader.exec_module
                execute(module)
                swap(module)

            spec.loader.exec_module = execute_and_swap
        return spec


def swap(module: "Any") -> None:
    original, solver = getattr(module, HOOK, None), None

    def minimize_lbfgsb(*args: "Any", **options: "Any") -> "Any":
        nonlocal solver
        solver = solver or load(original)
        return solver(*args, **options)

    if original is not None:
        from functools import wraps

        setattr(module, HOOK, wraps(original)(minimize_lbfgsb))


def load(original: "Any") -> "Any":
    sys.path.append(ROOT)  # the command may have been run from a checkout
    try:
        from astral_scipy._command.inside import solver_for
    except (ImportError, SyntaxError) as error:
        sys.stderr.write(
            "astral_scipy: " + sys.executable + " keeps L-BFGS-B: " + str(error) + "\n"
        )
        return original
    finally:
        del sys.path[len(sys.path) - 1 - sys.path[::-1].index(ROOT)]
    return solver_for(str(PLAN), original)


def run_the_users_own() -> None:
    """If there is none, `site` passes over the ImportError as it would have without us."""
    sys.path[:] = [entry for entry in sys.path if os.path.abspath(entry) != HERE]
    del sys.modules["sitecustomize"]
    __import__("sitecustomize")


if __name__ == "sitecustomize":
    __name__ = "astral_scipy._command.startup"  # so that warnings pass over these frames
    if PLAN is not None:
        sys.meta_path.insert(0, Finder())
        for imported in filter(None, map(sys.modules.get, (HOME, CALLER))):  # by a .pth file
            swap(imported)
    run_the_users_own()
