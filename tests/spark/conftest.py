import pyarrow.parquet as pq
import pytest

from tests.truth import skewed_log

LOG = skewed_log(60_000)
SMALL = {"size": "256KiB", "exact_keys": 100}


@pytest.fixture(scope="session")
def log_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("log")
    for part in range(3):
        piece = LOG.slice(20_000 * part, 20_000)
        pq.write_table(piece, folder / f"part-{part}.parquet", row_group_size=7000)
    return str(folder)


@pytest.fixture
def log(spark, log_folder):
    return spark.read.parquet(log_folder)


@pytest.fixture
def settings(spark):
    """Sets some of Spark's settings until the test ends."""
    changed = {}

    def change(values):
        changed.update(values)
        for name, value in values.items():
            spark.conf.set(name, value)

    yield change
    for name in changed:
        spark.conf.unset(name)


@pytest.fixture
def frame(spark, tmp_path):
    """An Arrow table as a DataFrame, by way of Parquet, which every version reads exactly."""
    written = []

    def make(table):
        written.append(str(tmp_path / f"table-{len(written)}.parquet"))
        pq.write_table(table, written[-1])
        return spark.read.parquet(written[-1])

    return make
