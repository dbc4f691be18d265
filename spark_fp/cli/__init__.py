"""The `spark-fp` command."""

from spark_fp.cli.running import main

__all__ = ["main"]
