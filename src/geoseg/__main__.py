"""``python -m geoseg``."""

import sys

from geoseg._cli import main

if __name__ == "__main__":
    sys.exit(main())
