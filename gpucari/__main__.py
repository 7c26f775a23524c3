"""``python -m gpucari`` is the ``gpucari`` command."""

import sys

from gpucari._cli import main

if __name__ == "__main__":
    sys.exit(main())
