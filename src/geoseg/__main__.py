"""The entry point of ``python -m geoseg``, which is the same as the ``geoseg`` command."""

import sys

from geoseg._cli import main

if __name__ == "__main__":
    sys.exit(main())
