"""`python -m clmfort`."""

import sys

from clmfort.cli import main

if __name__ == "__main__":
    sys.exit(main())
