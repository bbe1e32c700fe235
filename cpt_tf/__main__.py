"""`python -m cpt_tf` is `cpt-tf`."""

import sys

from cpt_tf.cli import main

sys.exit(main())
