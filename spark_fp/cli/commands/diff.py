"""`spark-fp diff`."""

from argparse import Namespace

from spark_fp.cli import output, sources


def run(arguments: Namespace) -> None:
    files = [sources.one_file(path) for path in arguments.inputs]
    output.check_output(arguments, files)
    later, earlier = (sources.load(file, arguments.any_kind) for file in files)
    output.store(arguments, later - earlier)
