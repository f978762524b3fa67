"""This runs the command as ``python -m cooper_sparse``."""

import sys

from .cli import main

sys.exit(main())
