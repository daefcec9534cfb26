"""`python -m mqbayes`."""

import sys

from mqbayes.cli import main

if __name__ == "__main__":
    sys.exit(main())
