"""`python -m shallowtomo`."""

import sys

from shallowtomo.cli import main

if __name__ == "__main__":
    sys.exit(main())
