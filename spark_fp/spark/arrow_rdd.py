"""A classic DataFrame as an RDD of Arrow messages, made as `toPandas` makes them.

The JVM writes these over twice as fast as it feeds `mapInArrow`.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
from py4j.protocol import Py4JError, Py4JJavaError
from pyspark import RDD
from pyspark.serializers import NoOpSerializer
from pyspark.sql import DataFrame, SparkSession

from spark_fp.spark.catalyst import NotDirectError, arrow_type

_LARGE_TYPES = "spark.sql.execution.arrow.useLargeVarTypes"


def arrow_messages(df: DataFrame) -> tuple[RDD[bytes], pa.Schema] | None:
    """None unless the schema is certain, since the messages do not carry it."""
    if str(df.sparkSession.conf.get(_LARGE_TYPES)).lower() == "true":
        return None
    try:
        schema = pa.schema([(name, arrow_type(type)) for name, type in df.dtypes])
        messages = df._jdf.toArrowBatchRdd().toJavaRDD()
    except Py4JJavaError:  # the query itself has failed
        raise
    except (NotDirectError, Py4JError):  # a vendor's Spark, or a later one, may differ inside
        return None
    return RDD(messages, df.sparkSession.sparkContext, NoOpSerializer()), schema


@contextlib.contextmanager
def sql_settings_sent(spark: SparkSession) -> Iterator[None]:
    """Show tasks the session's settings. Spark does so for a DataFrame's jobs, but not an RDD's."""
    context, settings = spark.sparkContext, spark._jsparkSession.conf().getAll()
    names = [name for name in settings.keys().mkString("\n").split("\n") if name[:6] == "spark."]
    before: dict[str, Any] = {name: context.getLocalProperty(name) for name in names}
    try:
        for name in names:
            context.setLocalProperty(name, settings.apply(name))
        yield
    finally:
        for name, value in before.items():
            context.setLocalProperty(name, value)
