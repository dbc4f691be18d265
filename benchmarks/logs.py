"""The logs that speed is measured on, written once under build/logs/."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from benchmarks.report import ROOT

FOLDER = ROOT / "build" / "logs"
FILES = 10
# Rows, possible keys, the share of rows that go to hot keys, and whether keys are text.
LOGS = {
    "int_lo": (100_000_000, 10_000, 0.0, False),
    "str_hi": (40_000_000, 20_000_000, 0.1, True),
    "int_hi": (100_000_000, 50_000_000, 0.1, False),
}


def _part(number, rows, universe, hot, text):
    rng = np.random.default_rng(number)
    ranks = universe * rng.random(rows) ** np.where(rng.random(rows) < hot, 2.5, 1)
    keys = pa.array(ranks.astype(np.int64) * 0x2545F4914F6CDD1D >> 8)  # scattered, as ids are
    if text:
        keys = pc.binary_join_element_wise("user", keys.cast(pa.string()), "-")
    weights = np.array([-1, -1, 1, 1, 1, 1, 1, 1, 2, 3])[rng.integers(10, size=rows)]
    return pa.table({"key": keys, "weight": weights})


def path_of(name):
    """Also "one_file" and "small_files": half of int_hi in one file, and in 10,000."""
    folder = FOLDER / name
    if (folder / "_SUCCESS").exists():
        return folder
    folder.mkdir(parents=True, exist_ok=True)
    if name in LOGS:
        rows, *shape = LOGS[name]
        tables = (_part(number, rows // FILES, *shape) for number in range(FILES))
    else:
        half = pq.read_table(sorted(path_of("int_hi").glob("*.parquet"))[: FILES // 2])
        step = len(half) if name == "one_file" else len(half) // 10_000
        tables = (half.slice(first, step) for first in range(0, len(half), step))
    for number, table in enumerate(tables):
        pq.write_table(table, folder / f"part-{number:05}.parquet", row_group_size=2**20)
    (folder / "_SUCCESS").touch()
    return folder
