import socket
import subprocess
import sys
import time

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import feather, fs, orc

import spark_fp.spark as fp
from spark_fp import FpSketch, IncompatibleSketchError, InputError, SparkFpWarning, sketch_files
from spark_fp.files.filters import Filter
from spark_fp.storage.locations import path_in_store, resolve
from tests.truth import log_sketch, sketch_of, skewed_log


def write(path, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path)


@pytest.mark.parametrize("threads", [1, 3])
def test_one_large_file_is_shared_among_threads(tmp_path, threads):
    log = skewed_log(900_000)
    pq.write_table(log, tmp_path / "log", row_group_size=70_000)
    found = sketch_files(tmp_path / "log", "key", "weight", threads=threads)
    assert found.to_bytes() == log_sketch(log).to_bytes()


def test_a_folder_is_read_as_spark_reads_it(tmp_path):
    write(tmp_path / "day=1" / "a b.parquet", k=pa.array([1, 2], pa.int32()))
    write(tmp_path / "day=2" / "a%20b.parquet", K=[2**40, 2])
    write(tmp_path / "day=2" / "none.parquet", k=pa.array([], pa.int64()))
    write(tmp_path / "_temporary" / "c.parquet", k=[9])
    (tmp_path / "_SUCCESS").touch()
    (tmp_path / "day=1" / ".a.crc").write_text("x")
    expected = sketch_of([1, 2, 2**40, 2])
    for paths in (
        tmp_path,
        f"file://{tmp_path}/",
        f"{tmp_path}/*/*.parquet",
        f"{tmp_path}/day={{1,2}}",
    ):
        assert sketch_files(paths, "k") == expected
    assert sketch_files(tmp_path, "day") == sketch_of([1, 1, 2, 2])
    assert (
        sketch_files("/", "k", filesystem=fs.SubTreeFileSystem(str(tmp_path), fs.LocalFileSystem()))
        == expected
    )


def test_what_spark_would_pass_over_is_mentioned(tmp_path):
    write(tmp_path / "a.parquet", k=[1])
    write(tmp_path / "backup" / "a.parquet", k=[1])
    with pytest.warns(SparkFpWarning, match="subfolders"):
        assert sketch_files(tmp_path, "k").rows == 1
    (tmp_path / "_delta_log").mkdir()
    with pytest.raises(InputError, match="Delta"):
        sketch_files(tmp_path, "k")


def test_errors_name_what_is_there_and_the_file_at_fault(tmp_path):
    write(tmp_path / "monday.parquet", user=[1, 2], price=[1, 0.25])
    with pytest.raises(InputError, match=r"no column 'usr'; did you mean 'user'.*'price'"):
        sketch_files(tmp_path, "usr")
    with pytest.raises(FileNotFoundError, match=r"did you mean 'monday\.parquet'"):
        sketch_files(tmp_path / "mondy.parquet", "user")
    with pytest.raises(InputError, match=r"monday\.parquet: row 2: .*'price' holds 0\.25"):
        sketch_files(tmp_path, "user", "price")
    (tmp_path / "cut.parquet").write_bytes((tmp_path / "monday.parquet").read_bytes()[:-9])
    with pytest.raises(InputError, match=r"cut\.parquet cannot be read"):
        sketch_files(tmp_path, "user")


def test_many_small_files_are_read_together_and_blamed_apart(tmp_path):
    labels, keys = pa.dictionary(pa.int8(), pa.string()), []
    for n in range(40):
        words = [f"{n}-{row}" for row in range(20)]
        columns = {"k": pa.array(words, labels), "s": words, "w": [1.0] * 20}
        write(tmp_path / f"day={n % 3}" / f"{n}.parquet", **columns)
        keys += [(word, n % 3) for word in words]
    for name in "ks":
        assert sketch_files(tmp_path, [name, "day"], "w") == sketch_of(keys)
    write(tmp_path / "day=1" / "7.parquet", s=words, w=[1.0] * 19 + [0.5])
    with pytest.raises(InputError, match=r"/7\.parquet: row 20: .*holds 0\.5"):
        sketch_files(tmp_path, "s", "w", threads=1)


def test_unlike_kinds_of_key_name_a_file(tmp_path):
    for name, key in zip("abcd", (1, 2, "x", "y"), strict=True):
        write(tmp_path / f"{name}.parquet", k=[key])
    with pytest.raises(IncompatibleSketchError, match=r"\.parquet: cannot combine"):
        sketch_files(tmp_path, "k", threads=1)


def test_a_file_that_is_named_twice_is_mentioned(tmp_path):
    write(tmp_path / "a.parquet", k=[1])
    with pytest.warns(SparkFpWarning, match=r"named twice.*a\.parquet"):
        assert sketch_files([tmp_path, tmp_path / "*"], "k").rows == 2


def test_long_values_stay_in_their_dictionary():
    """Spelled out, they would be 30 GB."""
    words = ["a" * 10**6, "b" * 10**6, None]
    column = pa.DictionaryArray.from_arrays(pa.array([0, 1, 2, None] * 15_000), words)
    assert sketch_of(column, skip_nulls=True) == sketch_of(words[:2], [15_000] * 2)
    passing = Filter("equal", column="k", value=pa.scalar(words[1])).evaluate({"k": column})
    assert passing.to_pylist() == [False, True, None, None] * 15_000


def test_other_columnar_formats_are_named(tmp_path):
    orc.write_table(pa.table({"k": [1]}), tmp_path / "ORC")
    feather.write_feather(pa.table({"k": [1]}), tmp_path / "Feather")
    for name in ("ORC", "Feather"):
        with pytest.raises(InputError, match=f"it is .*{name}"):
            sketch_files(tmp_path / name, "k")


def test_a_newcomers_slips_are_named(tmp_path):
    with pytest.raises(TypeError, match="did you mean 'weight'"):
        sketch_files(tmp_path, "k", weights="w")
    with pytest.raises(InputError, match="from_bytes"):
        FpSketch.load(FpSketch().to_bytes())
    with pytest.raises(InputError, match="rows go to update"):
        FpSketch([1, 2])
    with pytest.raises(InputError, match="not their names"):
        FpSketch().update(pa.table({"k": [1]}), "k")


def test_repetitive_text_and_struct_fields(tmp_path):
    words = ["a", None, "bb"] * 5000
    write(tmp_path / "a.parquet", k=words, s=[{"id": word} for word in words])
    assert sketch_files(tmp_path, "k") == sketch_files(tmp_path, "s.id") == sketch_of(words)


def test_store_urls():
    assert path_in_store("s3a://bucket/a b") == path_in_store("gs://bucket/a b") == "bucket/a b"
    assert path_in_store("abfss://box@account.dfs.core.windows.net/a") == "box/a"
    assert path_in_store("hdfs://namenode:8020/a") == path_in_store("file:/a") == "/a"
    with pytest.raises(InputError, match="filesystem="):
        resolve("dbfs://a/b")


@pytest.fixture
def s3(monkeypatch):
    pytest.importorskip("moto")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as server:
        try:
            for _ in range(300):
                with socket.socket() as attempt:
                    if attempt.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.1)
            endpoint = f"http://127.0.0.1:{port}"
            monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
            monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
            for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
                monkeypatch.setenv(name, "dummy")
            for name in ("AWS_ENDPOINT_URL_S3", "AWS_SESSION_TOKEN", "AWS_PROFILE"):
                monkeypatch.delenv(name, raising=False)
            yield fs.S3FileSystem(
                access_key="dummy",
                secret_key="dummy",
                region="us-east-1",
                endpoint_override=endpoint,
                allow_bucket_creation=True,
            )
        finally:
            server.terminate()


def test_s3(spark, s3):
    log = skewed_log(5000)
    s3.create_dir("logs")
    for part in range(2):
        pq.write_table(log.slice(2500 * part, 2500), f"logs/a/day={part}/p.parquet", filesystem=s3)
    expected = log_sketch(log)
    for url in ("s3://logs/a", "s3a://logs/a/*/p.parquet"):
        assert sketch_files(url, "key", "weight") == expected
    assert fp.sketch_parquet(spark, "s3a://logs/a/", "key", "weight", filesystem=s3) == expected
    expected.save("s3://logs/a.fps")
    assert FpSketch.load("s3://logs/a.fps") == expected
    with pytest.raises(FileNotFoundError):
        sketch_files("s3://logs/b", "key")
