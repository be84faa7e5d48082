# Sourced by the scripts beside it. It leaves a copy of the tracked files in $work/source.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
root=$PWD
work=$(mktemp -d)
trap 'wait; rm -rf "$work"' EXIT
export OMP_NUM_THREADS=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_QUIET=1 PIP_ROOT_USER_ACTION=ignore
unset PYTHONPATH PYTHONDONTWRITEBYTECODE

mkdir "$work/source"
git ls-files -z | xargs -0 cp --parents -t "$work/source"

# Show a command's output only if it fails.
quietly() {
    local log
    log=$(mktemp -p "$work")
    "$@" > "$log" 2>&1 || { cat "$log"; return 1; }
}

# Debian's packages, if any of them is missing. That needs root.
debian() {
    dpkg -s "$@" > /dev/null 2>&1 && return
    quietly apt-get update
    quietly apt-get install -y --no-install-recommends "$@"
}

# conda-forge's packages, in a new folder.
conda_forge() {
    command -v micromamba > /dev/null || { echo "This needs micromamba on the PATH."; return 1; }
    quietly micromamba create -y --override-channels -c conda-forge -p "$@"
}

# Another platform's wheels for Python 3.11, unpacked: wheels_for PLATFORM FOLDER PACKAGE...
wheels_for() {
    pip install --only-binary :all: --python-version 3.11 --platform "$1" --target "$2" "${@:3}"
}

# A virtual environment, which is activated.
environment() {
    "${2:-python3}" -m venv "$work/$1"
    source "$work/$1/bin/activate"
}

# The requirements of these extras in pyproject.toml, without the package itself.
extras() {
    pip install $(python -c "import sys, tomllib
project = tomllib.load(open('$root/pyproject.toml', 'rb'))['project']
print(*project['dependencies'], *(r for e in sys.argv[1:] for r in project['optional-dependencies'][e]))" "$@")
}

# Style and types. This needs the extra `lint`, and a build in the checkout.
lint() {
    ruff check .
    ruff format --check .
    git ls-files '*.pyx' '*.pxd' '*.pxi' | xargs cython-lint
    mypy
    python -m mypy.stubtest --mypy-config-file pyproject.toml --allowlist .ci/stubtest-allowlist \
        $(git ls-files "*.pyi" | sed "s/.pyi$//; s,/,.,g")
}
