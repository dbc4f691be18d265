"""`spark-fp plan`."""

from argparse import Namespace
from dataclasses import asdict

from spark_fp.cli import output
from spark_fp.planner import plan


def run(arguments: Namespace) -> None:
    output.check_output(arguments, [])
    result = plan(arguments.p, arguments.error, arguments.keys)
    output.report(arguments, str(result), asdict(result))
