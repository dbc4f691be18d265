"""Estimate frequency moments of a log, on the Spark that this job is submitted to.

    spark-submit jobs/estimate_moments.py logs/ --key user --weight bytes -p 3 -p 4

It takes the arguments of `spark-fp estimate`.
"""

import sys

from spark_fp.cli import main

if __name__ == "__main__":
    sys.exit(main(["estimate", *sys.argv[1:]], submitted=True))
