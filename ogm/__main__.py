"""``python -m ogm``."""

import sys

from ogm.cli import main

if __name__ == "__main__":
    sys.exit(main())
