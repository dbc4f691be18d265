"""`python -m spark_fp` is `spark-fp`."""

import sys

from spark_fp.cli import main

sys.exit(main())
