"""The speed study of docs/performance.md: python -m benchmarks.speed [PART...]"""

import math
import sys
from functools import partial

import numpy as np

from benchmarks import costs, groups, logs, report
from benchmarks.contenders import ON_CONNECT, ON_SPARK, WITHOUT_SPARK
from benchmarks.measuring import isolated, local_spark, measure, once
from benchmarks.report import markdown

PAGE = "performance.md"
RATIOS = [
    ("exact Spark", "`sketch`"),
    ("exact DuckDB", "`sketch_files`"),
    ("exact Spark", "`sketch`, through the JVM"),
    ("`mapInArrow` doing nothing", "`sketch`, through the JVM"),
    ("exact Spark", ON_CONNECT),
    ("`mapInArrow` doing nothing", ON_CONNECT),
]


def run(name):
    """Each log is preceded by an untimed run on one of its files, to warm the JVM and imports."""
    if name in WITHOUT_SPARK:
        work = WITHOUT_SPARK[name]
        work(logs.path_of("int_lo"))
        return {log: measure(partial(work, logs.path_of(log))) for log in logs.LOGS}
    spark, results = local_spark(connect=name == ON_CONNECT), {}

    def from_files(path):
        return ON_SPARK[name](spark.read.parquet(str(path)))

    for log in logs.LOGS:
        from_files(next(logs.path_of(log).glob("*.parquet")))
        results[log] = measure(partial(from_files, logs.path_of(log)))
    spark.stop()
    return results


def check(name, answer, truth):
    margin = answer.pop("margin", 0)
    for quantity, value in answer.items():
        tolerance = 0.1 if quantity == "keys" else 1e-9
        allowed = margin if quantity == "F_3" else 0
        if not math.isclose(value, truth[quantity], rel_tol=tolerance, abs_tol=allowed):
            raise SystemExit(f"{name} gave {quantity} = {value}, not {truth[quantity]}")


def compare():
    names = ["int_hi", "str_hi", "int_lo"]
    for log in names:
        logs.path_of(log)
    results = {name: isolated(run, name) for name in ON_SPARK | WITHOUT_SPARK}
    truths = {log: dict(results["exact DuckDB"][log].answer) for log in names}
    for name, by_log in results.items():
        for log in names:
            check(name, by_log[log].answer, truths[log])

    def seconds(name):
        return np.array([results[name][log].seconds for log in names])

    rows = [
        [name, *(f"{by_log[log].seconds:.1f} s, {by_log[log].peak_mb:,.0f} MB" for log in names)]
        for name, by_log in results.items()
    ]
    errors = [results["`sketch`"][log].answer["F_3"] / truths[log]["F_3"] - 1 for log in names]
    rows.append(["error of spark-fp's F_3", *(f"{error:+.2%}" for error in errors)])
    for name in ("`sketch`", "`sketch`, through the JVM"):
        workers = (f"{results[name][log].worker_mb:.0f} MB" for log in names)
        rows.append([f"largest Python worker of {name}", *workers])
    report.publish(PAGE, "times", markdown(["", *names], rows))
    rows = [
        [f"{ours} against {peer}", *(f"{ratio:.2f}x" for ratio in seconds(peer) / seconds(ours))]
        for peer, ours in RATIOS
    ]
    report.publish(PAGE, "ratios", markdown(["times as fast", *names], rows))
    report.publish(PAGE, "machine", report.machine())
    _chart(names, {name: seconds(name) for name in results})


def _in_turn(names, log):
    spark, path = local_spark(), str(logs.path_of(log))
    rounds = [
        [once(lambda n=name: ON_SPARK[n](spark.read.parquet(path))).seconds for name in names]
        for _ in range(12)
    ]
    spark.stop()
    return np.array(rounds[3:])


def close():
    """The closest contest, run in turn, so that the machine's drift falls on both alike."""
    names = ["`sketch`, through the JVM", "exact Spark"]
    times = isolated(_in_turn, names, "int_lo")
    columns = zip([*names, "ratio"], [*times.T, times[:, 0] / times[:, 1]], strict=True)
    rows = [[name, *(f"{x:.2f}" for x in np.quantile(runs, [0, 0.5, 1]))] for name, runs in columns]
    report.publish(PAGE, "close", markdown(["seconds", "least", "median", "most"], rows))


def _chart(names, times):
    shown = ["`sketch`", "exact Spark", "`sketch_files`", "exact DuckDB"]
    labels = ["spark-fp on Spark", "exact Spark", "spark-fp, no JVM", "exact DuckDB"]
    titles = ["100M rows, 43M integer keys", "40M rows, 17M text keys", "100M rows, 10,000 keys"]
    picture, panels = report.figure(len(names), width=3.3, height=2.3)
    for index, axes in enumerate(panels):
        values = [times[name][index] for name in shown]
        bars = axes.barh(labels, values, color=["#1d6fb8", "#b5b5b5"] * 2)
        axes.bar_label(bars, fmt="%.1f", padding=3)
        axes.set(xlabel="seconds", xlim=(0, 1.2 * max(values)))
        axes.set_title(titles[index], fontsize=10)
        axes.tick_params(labelleft=index == 0, left=False)
        axes.invert_yaxis()
    report.save(picture, "speed.png")


if __name__ == "__main__":
    parts = {"compare": compare, "close": close, "kernel": costs.kernel, "fixed": costs.fixed}
    parts |= {"growth": costs.growth, "groups": groups.groups}
    for part in sys.argv[1:] or parts:
        parts[part]()
