"""Python runs this at the start of each process under `python -m astral_scipy`.

It only waits for `scipy.optimize` to be imported. The package is loaded at the first solve that is
swapped or compared. A child may be any Python 3, so the annotations are strings.
"""

import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

HERE = os.path.dirname(os.path.abspath(__file__))
ROOT = os.path.dirname(os.path.dirname(os.path.dirname(HERE)))
PLAN = os.environ.get("ASTRAL_SCIPY_PLAN")  # It is read now, since the program may clear it.
MINIMIZE = "scipy.optimize._minimize"  # This module imports the function of every method.
SETULB_TASK, SETULB_START = 11, 0  # the position of `task` in a call of setulb, and its first code


class Finder:
    """Lets the other finders load the module of `minimize`, and then puts our hooks in it."""

    is_searching = False

    def find_spec(self, name: str, path: "Any" = None, target: "Any" = None) -> "Any":
        if name != MINIMIZE or self.is_searching:
            return None
        from importlib.util import find_spec

        self.is_searching = True
        try:
            spec: Any = find_spec(name)  # Python knows how to ask each kind of finder.
        finally:
            self.is_searching = False
        if spec is not None and hasattr(spec.loader, "exec_module"):
            execute = spec.loader.exec_module

            def execute_and_hook(module: "Any") -> None:
                del spec.loader.exec_module
                execute(module)
                install_hooks(module)

            spec.loader.exec_module = execute_and_hook
        return spec


class Hook:
    """Takes the place of the function of one of SciPy's methods."""

    def __init__(self, plan: "Any", method: str, original: "Any") -> None:
        from functools import update_wrapper

        update_wrapper(self, original)
        self.plan, self.method, self.original, self.solver = plan, method, original, None

    @property
    def __call__(self) -> "Any":
        """Python calls what this returns. A method would add a frame to tracebacks and warnings."""
        if self.method not in self.plan["chosen"]:
            count_left_alone(self.plan, self.method)
            return self.original
        if self.solver is None:
            self.solver = load(self.plan, self.method, self.original)
        return self.solver


def install_hooks(front: "Any") -> None:
    import json

    plan = json.loads(str(PLAN))
    for method, function in plan["functions"].items():
        original = getattr(front, function, None)
        if original is not None:
            hook = Hook(plan, method, original)
            for module in (front, sys.modules.get(original.__module__)):
                if getattr(module, function, None) is original:
                    setattr(module, function, hook)
    count_setulb(plan, sys.modules.get("scipy.optimize._lbfgsb"))


def count_setulb(plan: "Any", module: "Any") -> None:
    """Count the solves of libraries, such as BoTorch, that drive L-BFGS-B's compiled routine."""
    from functools import wraps

    original = getattr(module, "setulb", None)

    def setulb(*args: "Any", **keywords: "Any") -> "Any":
        is_start = len(args) > SETULB_TASK and args[SETULB_TASK][0] == SETULB_START
        if is_start and sys._getframe(1).f_globals.get("__name__") != "scipy.optimize._lbfgsb_py":
            count_left_alone(plan, "setulb")
        return original(*args, **keywords)  # type: ignore[misc]

    if original is not None:
        module.setulb = wraps(original)(setulb)


def count_left_alone(plan: "Any", method: str) -> None:
    """Add a byte to a file, whose size is then the count even if the process is killed."""
    from contextlib import suppress

    side_runs = sys.modules.get("astral_scipy._command.side_run")
    if not getattr(side_runs, "is_on_the_side", bool)():
        path = os.path.join(plan["folder"], method + "." + str(os.getpid()) + ".count")
        with suppress(OSError), open(path, "ab", buffering=0) as file:
            file.write(b".")


def load(plan: "Any", method: str, original: "Any") -> "Any":
    sys.path.append(ROOT)  # The command may have been run from a checkout.
    try:
        from astral_scipy._command.inside import solver_for
    except (ImportError, SyntaxError) as error:
        sys.stderr.write(
            "astral_scipy: " + sys.executable + " keeps " + method + ": " + str(error) + "\n"
        )
        return original
    finally:
        del sys.path[len(sys.path) - 1 - sys.path[::-1].index(ROOT)]
    return solver_for(plan, method, original)


def run_the_users_sitecustomize() -> None:
    """If there is none, `site` passes over the ImportError as it would have without us."""
    sys.path[:] = [entry for entry in sys.path if os.path.abspath(entry) != HERE]
    del sys.modules["sitecustomize"]
    __import__("sitecustomize")


if __name__ == "sitecustomize":
    __name__ = "astral_scipy._command.startup"  # Our warnings pass over frames of our package.
    if PLAN is not None:
        sys.meta_path.insert(0, Finder())
        if MINIMIZE in sys.modules:  # A .pth file has imported it already.
            install_hooks(sys.modules[MINIMIZE])
    run_the_users_sitecustomize()
