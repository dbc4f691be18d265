"""Generate a log, then time the main job beside an exact GROUP BY, each through spark-submit."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

ROOT = Path(__file__).resolve().parents[1]
FILES = 10
EXACT_JOB = """
import json, sys
from pyspark.sql import SparkSession
spark = SparkSession.builder.getOrCreate()
nets = spark.read.parquet(sys.argv[1]).groupBy("key").sum("weight").toDF("key", "f")
row = nets.where("f <> 0").selectExpr("count(*)", "sum(pow(abs(f), 3))").first()
with open(sys.argv[-1], "w") as output:
    json.dump(list(row), output)
"""


def write_log(folder: Path, rows: int) -> None:
    folder.mkdir()
    for part in range(FILES):
        rng = np.random.default_rng(part)
        keys = (rows // 2 * rng.random(rows // FILES) ** 1.4).astype(np.int64)
        table = pa.table({"key": keys, "weight": rng.choice([-1, 1, 1, 2, 3], len(keys))})
        pq.write_table(table, folder / f"part-{part}.parquet", use_dictionary=["weight"])


def submit(master: str, output: Path, *job: str | Path) -> tuple[float, object]:
    """Seconds taken, and the job's JSON. Spark's log is shown only if the job fails."""
    command = ["spark-submit", "--master", master, "--conf", "spark.ui.enabled=false"]
    start = time.perf_counter()
    done = subprocess.run([*command, *job, "--output", output], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return time.perf_counter() - start, json.loads(output.read_text())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--master", default="local[*]")
    parser.add_argument("--rows", type=int, default=30_000_000)
    parser.add_argument("--folder", help="where to write; a cluster's workers must see it too")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as name:
        log, output, exact_job = (Path(name, file) for file in ("log", "out.json", "exact.py"))
        print(f"Writing a log of {arguments.rows:,} rows...", flush=True)
        write_log(log, arguments.rows)
        exact_job.write_text(EXACT_JOB)
        print("Running jobs/estimate_moments.py...", flush=True)
        job = (ROOT / "jobs/estimate_moments.py", log, "--key", "key", "--weight", "weight")
        seconds, result = submit(arguments.master, output, *job, "-p", "3", "--json")
        print("Running an exact GROUP BY...", flush=True)
        exact_seconds, (keys, exact) = submit(arguments.master, output, exact_job, log)
    answer = result["estimates"][0]
    interval = f"95% interval {answer['low']:.4e} to {answer['high']:.4e}"
    print(f"\nF_3 over {keys:,} keys; times include starting Spark")
    print(f"  spark-fp  {answer['value']:.4e}  {seconds:5.1f} s   {interval}")
    error = answer["value"] / exact - 1
    print(f"  exact     {exact:.4e}  {exact_seconds:5.1f} s   the estimate is off by {error:+.2%}")


if __name__ == "__main__":
    main()
