"""`python -m pypsa_lmpu`."""

import sys

from pypsa_lmpu.cli import main

sys.exit(main())
