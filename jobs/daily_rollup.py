"""Keep a Parquet table of one sketch a day, and answer from it without reading the log again.

    spark-submit jobs/daily_rollup.py build logs/ sketches/ --day day --key user --weight bytes
    spark-submit jobs/daily_rollup.py query sketches/ 2024-01-01..2024-01-07 -p 3
    spark-submit jobs/daily_rollup.py query sketches/ 2024-01-02 --minus 2024-01-01 -p 3

`build` replaces the days that its input holds and leaves the others, so it is safe to run again.
Give it each day whole.
"""

import argparse
import json
import sys
from pathlib import Path

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

import spark_fp.spark as fp
from spark_fp import FpSketch, InputError, SparkFpError


def build(spark: SparkSession, arguments: argparse.Namespace) -> None:
    log = spark.read.parquet(arguments.log)
    day = F.col("`" + arguments.day.replace("`", "``") + "`")
    if log.select(day).dtypes[0][1].startswith("timestamp"):
        day = F.to_date(day)
    options = {name: getattr(arguments, name) for name in ("size", "seed", "decimals")}
    days = fp.sketch_by(log, day.alias("day"), arguments.key, arguments.weight, **options)
    writer = days.write.mode("overwrite").option("partitionOverwriteMode", "dynamic")
    writer.partitionBy("day").parquet(arguments.table)


def total(table: DataFrame, days: str) -> FpSketch:
    first, _, last = days.partition("..")
    rows = table.where(F.col("day").between(first, last or first)).toLocalIterator()
    result = sum(FpSketch.from_bytes(row["sketch"]) for row in rows)
    if not isinstance(result, FpSketch):
        raise InputError(f"the table has no sketch for {days}")
    return result


def query(spark: SparkSession, arguments: argparse.Namespace) -> None:
    spark.conf.set("spark.sql.parquet.columnarReaderBatchSize", "8")  # a cell can be megabytes
    table = spark.read.parquet(arguments.table)
    sketch = total(table, arguments.days)
    if arguments.minus:
        sketch -= total(table, arguments.minus)
    answers = {p: sketch.estimate(p) for p in arguments.p or [3]}
    print(*answers.values(), sep="\n")
    if arguments.output:
        fields = ("value", "low", "high", "exact")
        found = [
            {"p": p} | {f: getattr(answer, f) for f in fields} for p, answer in answers.items()
        ]
        Path(arguments.output).write_text(json.dumps({"estimates": found, "rows": sketch.rows}))


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    commands = parser.add_subparsers(required=True, dest="command")
    add = commands.add_parser("build").add_argument
    add("log")
    add("table")
    add("--day", default="day", help="a column of days, or of timestamps")
    add("--key", action="append", required=True)
    add("--weight")
    add("--size")
    add("--seed", type=int)
    add("--decimals", type=int)
    add = commands.add_parser("query").add_argument
    add("table")
    add("days", help="DAY, or FIRST..LAST inclusive")
    add("--minus", metavar="DAYS")
    add("-p", type=float, action="append")
    add("--output", help="write the result here too, as JSON")
    return parser.parse_args()


if __name__ == "__main__":
    given = parse()
    session = SparkSession.builder.getOrCreate()
    session.sparkContext.setLogLevel("WARN")
    try:
        {"build": build, "query": query}[given.command](session, given)
    except (SparkFpError, AnalysisException) as error:
        sys.exit(f"error: {str(error).splitlines()[0]}")
