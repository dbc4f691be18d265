"""`sketch_by` beside an exact GROUP BY: a part of `benchmarks.speed`."""

import numpy as np

from benchmarks import logs, report
from benchmarks.measuring import isolated, local_spark, once
from benchmarks.report import markdown

# Groups, and how many of int_hi's ten files are read.
CASES = {"200,000 groups of 50 rows": (200_000, "00000"), "50 groups of 2M keys": (50, "*")}


def _run(groups, files, exact):
    import pyspark.sql.functions as F

    import spark_fp.spark as fp
    from spark_fp import FpSketch

    spark = local_spark()
    log = spark.read.parquet(f"{logs.path_of('int_hi')}/part-{files}.parquet")
    log = log.withColumn("g", F.col("_metadata.row_index") % groups)

    def work(df):
        if exact:
            nets = df.groupBy("g", "key").agg(F.sum("weight").alias("f"))
            return nets.groupBy("g").agg(F.sum(F.pow(F.abs("f"), 3))).toArrow()
        return fp.sketch_by(df, "g", "key", "weight").toArrow()

    work(log.limit(300_000))
    result = once(lambda: work(log))
    spark.stop()
    table = result.answer.sort_by("g")
    answers, size = table[1][:50].to_pylist(), table[1].nbytes / len(table)
    result.answer = (
        answers if exact else [FpSketch.from_bytes(a).estimate(3).value for a in answers]
    )
    return result, size


def groups():
    rows = []
    for name, case in CASES.items():
        (ours, size), (exact, _) = isolated(_run, *case, False), isolated(_run, *case, True)
        error = np.sqrt(np.mean((np.array(ours.answer) / exact.answer - 1) ** 2))
        if error > 0.05:
            raise SystemExit(f"sketch_by is off by {error:.0%} on {name}")
        times = (f"{m.seconds:.1f} s, {m.peak_mb:,.0f} MB" for m in (ours, exact))
        rows.append([name, *times, f"{ours.worker_mb:.0f} MB", f"{size:,.0f}", f"{error:.2%}"])
    head = ["", "`sketch_by`", "exact", "largest worker", "bytes a sketch", "RMS error of F_3"]
    report.publish("performance.md", "groups", markdown(head, rows))
