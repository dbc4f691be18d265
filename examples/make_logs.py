"""Write the two days of traffic that the manual's examples read: python make_logs.py [FOLDER]

On Tuesday three new users attack, and one regular stays away.
"""

import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

ROWS, USERS = 1_000_000, 3_000_000
ATTACKERS, REGULAR = (9_000_001, 9_000_002, 9_000_003), 7


def write_logs(folder: Path) -> None:
    for seed, (name, day) in enumerate([("monday", "2024-01-01"), ("tuesday", "2024-01-02")]):
        rng = np.random.default_rng(seed)
        users = (USERS * rng.random(ROWS) ** 2.5).astype(np.int64)
        if name == "tuesday":
            users = np.concatenate([users[users != REGULAR], np.repeat(ATTACKERS, [900, 700, 500])])
        table = pa.table(
            {
                "day": pa.repeat(day, len(users)),
                "user": users,
                "country": pa.array(["de", "fr", "jp", "us"]).take(users % 4),
                "bytes": rng.integers(100, 1500, len(users)),
            }
        )
        (folder / name).mkdir(parents=True, exist_ok=True)
        pq.write_table(table, folder / name / "part-0.parquet", row_group_size=250_000)


if __name__ == "__main__":
    write_logs(Path(sys.argv[1] if sys.argv[1:] else "."))
