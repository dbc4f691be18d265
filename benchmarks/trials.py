"""Sketching one log under many seeds, and scoring the answers.

Constants were tuned on seeds from 10,000. These studies use seeds from 0.
"""

import multiprocessing
import os
from dataclasses import dataclass
from pathlib import Path

import duckdb
import numpy as np

from benchmarks import shapes
from spark_fp import FpSketch

POWERS = (0, 0.5, 1, 2, 2.5, 3, 4, 5, 6)
# Public logs, under the folder that BENCHMARK_DATA names.
REAL = {
    "word triples": ("wordnet_trigrams/*.parquet", '"first", "second", "third"', "COUNT(*)"),
    "word pairs": ("wordnet_trigrams/*.parquet", '"first", "second"', "COUNT(*)"),
    "flight delays": ("flights.parquet", "carrier, flight, dest", "SUM(dep_delay)"),
}


@dataclass(frozen=True)
class Trial:
    shape: str
    keys: int
    seeds: int
    size: int = 8 << 20
    layout: str = "default"
    methods: tuple[str, ...] = ("calibrated",)
    powers: tuple[float, ...] = POWERS
    needle_power: float = 3


class Scores:
    """Value, low and high over the truth, for each seed."""

    def __init__(self, ratios):
        self.value, self.low, self.high = np.array(ratios).T
        self.rms = float(np.sqrt(np.mean((self.value - 1) ** 2)))
        self.bias = float(np.mean(self.value - 1))
        self.coverage = float(np.mean((self.low <= 1 + 1e-9) & (self.high >= 1 - 1e-9)))
        self.width = float(np.median(self.high - self.low))
        self.error_95 = float(np.quantile(np.abs(self.value - 1), 0.95))


def real_logs():
    return list(REAL) if "BENCHMARK_DATA" in os.environ else []


def log_of(shape, keys, needle_power=3):
    if shape not in REAL:
        return shapes.log_of(shape, keys, needle_power)
    files, key, total = REAL[shape]
    path = Path(os.environ["BENCHMARK_DATA"]) / files
    query = f"SELECT {key}, COALESCE({total}, 0)::BIGINT f FROM '{path}' GROUP BY ALL"
    connection = duckdb.connect()
    connection.execute("SET enable_progress_bar = false")
    table = connection.sql(query).to_arrow_table()
    return table.drop_columns("f"), table["f"].to_numpy()


def sketch_of(log, seed, **options):
    sketch = FpSketch(seed=seed, exact_keys=0, **options)
    sketch.update(*log)
    return sketch


def score(trial):
    """Scores by method and power."""
    log = log_of(trial.shape, trial.keys, trial.needle_power)
    truths = {p: shapes.moment(log[1], p) for p in trial.powers}
    ratios = {(method, p): [] for method in trial.methods for p in trial.powers}
    for seed in range(trial.seeds):
        sketch = sketch_of(log, seed, size=trial.size, layout=trial.layout)
        for (method, p), found in ratios.items():
            answer = sketch.estimate(p, method=method)
            found.append(np.array([answer.value, answer.low, answer.high]) / truths[p])
    return {question: Scores(found) for question, found in ratios.items()}


def on_all_cores(function, jobs):
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with multiprocessing.get_context("spawn").Pool() as pool:
        return dict(zip(jobs, pool.map(function, jobs, chunksize=1), strict=True))
