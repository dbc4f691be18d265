"""Proving that a DataFrame is a plain scan of Parquet columns, which executors can read directly.

Only what is listed here is accepted. Anything else raises `NotDirectError`, with the reason.
"""

from __future__ import annotations

import posixpath
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
from py4j.protocol import Py4JError
from pyspark.sql import DataFrame

from spark_fp.errors import InputError
from spark_fp.files import partitions
from spark_fp.files.listing import DataFile, is_hidden
from spark_fp.files.reading import check_first
from spark_fp.files.request import Request
from spark_fp.spark import gate
from spark_fp.spark.catalyst import (
    NotDirectError,
    arrow_type,
    class_name,
    column_of,
    elements,
    filter_of,
)
from spark_fp.spark.columns import Selection
from spark_fp.storage.locations import path_in_store, resolve, split_url

_PARQUET = "org.apache.spark.sql.execution.datasources.parquet.ParquetFileFormat"
_HARMLESS_OPTIONS = {"path", "paths", "basepath", "mergeschema", "recursivefilelookup"}
_CHANGING_SETTINGS = (
    "spark.sql.caseSensitive",
    "spark.sql.files.ignoreCorruptFiles",
    "spark.sql.files.ignoreMissingFiles",
    "spark.sql.parquet.fieldId.read.enabled",
    "spark.sql.parquet.int96TimestampConversion",
)
# With one of these set, a bucket's name may mean another store to Spark than to pyarrow.
_ENDPOINTS = ("fs.s3a.endpoint", "fs.s3a.bucket.{}.endpoint", "fs.gs.storage.root.url")


@dataclass
class Scan:
    files: list[DataFile]
    request: Request


def direct_scan(projected: DataFrame, selection: Selection, filesystem: Any) -> Scan:
    try:
        return _proved_scan(projected, selection, filesystem)
    except Py4JError as error:  # a vendor's Spark, or a later one, may differ inside
        raise NotDirectError(f"the plan cannot be read: {str(error).splitlines()[0]}") from None


def _proved_scan(projected: DataFrame, selection: Selection, filesystem: Any) -> Scan:
    plan, spark = gate.jvm_plan(projected), projected.sparkSession
    if plan is None:
        raise NotDirectError("Spark Connect does not show its plans; call sketch_parquet")
    for setting in _CHANGING_SETTINGS:
        if str(spark.conf.get(setting)).lower() == "true":
            raise NotDirectError(f"{setting} is set")
    types: dict[str, pa.DataType] = {}
    outputs = elements(plan.projectList() if class_name(plan) == "Project" else plan.output())
    names = [column_of(output, types) for output in outputs]
    plan = plan.child() if class_name(plan) == "Project" else plan
    row_filter = None
    if class_name(plan) == "Filter":
        row_filter, plan = filter_of(plan.condition(), types), plan.child()
    relation = _parquet_relation(plan)

    keys, weight = names[: len(selection.keys)], None if selection.weight is None else names[-1]
    request = Request(tuple(keys), weight, format="parquet", filter=row_filter, spark_types=types)
    partition_types = {
        field.name(): arrow_type(field.dataType().catalogString())
        for field in relation.partitionSchema().fields()
    }
    try:
        files = _files(projected, relation, partition_types, filesystem)
        files = [
            file for file in files if not (row_filter and row_filter.rules_out(file.partition))
        ]
        check_first(files, request)
    except (InputError, OSError, pa.ArrowException) as error:
        raise NotDirectError(str(error)) from None
    return Scan(files, request)


def _parquet_relation(plan: Any) -> Any:
    if class_name(plan) != "LogicalRelation":
        raise NotDirectError(f"the plan has a step, {class_name(plan)}, beyond a plain file scan")
    relation = plan.relation()
    if class_name(relation) != "HadoopFsRelation" or (
        relation.fileFormat().getClass().getName() != _PARQUET
    ):
        raise NotDirectError("the source is not plain Parquet")
    if plan.catalogTable().isDefined() or class_name(relation.location()) != "InMemoryFileIndex":
        raise NotDirectError("a catalog or a table's log chooses the files")
    options = {option.lower() for option in elements(relation.options().keySet().toSeq())}
    if others := options - _HARMLESS_OPTIONS:
        raise NotDirectError(f"the reader has the option {min(others)}")
    return relation


def _files(
    df: DataFrame, relation: Any, partition_types: dict[str, pa.DataType], filesystem: Any
) -> list[DataFile]:
    jvm: Any = df.sparkSession._jvm
    # Joined in the JVM, as fetching each name would take a call of its own. A URL has no spaces.
    urls = jvm.scala.runtime.ScalaRunTime.stringOf(relation.location().inputFiles())
    urls = filter(None, urls.removeprefix("Array(").removesuffix(")").split(", "))
    urls = [unquote(url) for url in urls if not is_hidden(posixpath.basename(url))]
    if not urls:
        return []
    if len({split_url(url)[:2] for url in urls}) > 1:
        raise NotDirectError("the files are in several stores")
    scheme, authority, _ = split_url(urls[0])
    if scheme != "file" and filesystem is None:
        hadoop = df.sparkSession._jsparkSession.sessionState().newHadoopConf()
        for setting in _ENDPOINTS:
            host = hadoop.get(setting.format(authority)) or ""
            if host and not host.rstrip("/").endswith((".amazonaws.com", ".googleapis.com")):
                raise NotDirectError(f"Spark has its own {setting}; pass filesystem= to match it")
    store = resolve(urls[0], filesystem)[0]
    files = []
    for info in store.get_file_info([path_in_store(url) for url in urls]):
        if not info.is_file:
            raise NotDirectError(f"pyarrow cannot find {info.path}")
        if info.size:
            files.append(
                DataFile(store, info.path, info.size, _partition(info.path, partition_types))
            )
    if sum(file.size for file in files) != relation.location().sizeInBytes():
        raise NotDirectError("the files have changed since Spark listed them")
    return files


def _partition(path: str, types: dict[str, pa.DataType]) -> dict[str, pa.Scalar]:
    if not types:
        return {}
    values = partitions.values_in(path.split("/")[-1 - len(types) : -1])
    if set(values) != set(types):
        raise NotDirectError(f"{path} is not directly inside its partition's folder")
    for name, type in types.items():
        if not (pa.types.is_integer(type) or type in (pa.string(), pa.date32())):
            raise NotDirectError(f"Spark parses partition column {name!r} as {type}")
    return {name: pa.scalar(values[name], pa.string()).cast(type) for name, type in types.items()}
