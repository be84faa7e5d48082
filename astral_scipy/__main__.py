"""`python -m astral_scipy`: run a program with our solver in the place of L-BFGS-B."""

import sys

from astral_scipy._command.main import main

if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
