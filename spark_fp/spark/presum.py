"""Letting the JVM add up duplicate keys first, when a sample shows that there are few."""

from __future__ import annotations

import re

import numpy as np
import pyspark.sql.functions as F
from pyspark.sql import DataFrame, types

from spark_fp.options import Options
from spark_fp.spark import gate
from spark_fp.spark.columns import Selection

_SAMPLE_ROWS = 40_000
# Input smaller than this crosses to Python in less time than a sample and a shuffle take.
_LEAST_BYTES = 16 << 20
# Summing pays if this share of the sample's later keys were seen in its first half...
_LEAST_REPEATS = 0.5
# ...or, in sorted data, if no more than this share of its keys are distinct.
_MOST_DISTINCT = 0.05
# Only these can give their first rows without doing all their work.
_CHEAP_STEPS = {"Project", "Filter", "ColumnarToRow", "FileScan", "BatchScan", "Range", "Union"}
_UNITS = {"B": 0, "KiB": 10, "MiB": 20, "GiB": 30, "TiB": 40, "PiB": 50, "EiB": 60}


def is_worthwhile(projected: DataFrame, selection: Selection, options: Options) -> bool:
    if options.decimals:  # each row is rounded before any summing
        return False
    if selection.weight is not None:
        if not isinstance(projected.schema["w"].dataType, types.IntegralType | types.BooleanType):
            return False
    if not _is_large_scan(gate.plan_text(projected)):
        return False
    # Spark's hash will do here: it only counts repeats.
    sample = projected.select(F.xxhash64(*selection.key_aliases)).limit(_SAMPLE_ROWS).collect()
    hashes = np.array([row[0] for row in sample])
    if len(hashes) < _SAMPLE_ROWS:
        return False
    repeats = np.isin(hashes[len(hashes) // 2 :], hashes[: len(hashes) // 2]).mean()
    return bool(repeats >= _LEAST_REPEATS or len(np.unique(hashes)) <= _MOST_DISTINCT * len(hashes))


def summed(projected: DataFrame, selection: Selection) -> DataFrame:
    """One row a key. A sum that overflows is NULL, never wrapped."""
    by_key, rows = projected.groupBy(*selection.key_aliases), F.count(F.lit(1))
    if selection.weight is None:
        return by_key.agg(rows.alias("w"), rows.alias("positive"), rows.alias("rows"))
    weight = F.coalesce(F.col("w").cast("long"), F.lit(0))
    positive = F.try_sum(F.greatest(weight, F.lit(0)))
    return by_key.agg(F.try_sum(weight).alias("w"), positive.alias("positive"), rows.alias("rows"))


def _is_large_scan(plan: str) -> bool:
    logical, _, physical = plan.partition("== Physical Plan ==")
    steps = set(re.findall(r"^[ :+\-*(\d)]*([A-Za-z]\w+)", physical, re.MULTILINE))
    sizes = re.findall(r"sizeInBytes=([\d.E+]+) (\w+)", logical)
    size = max((float(number) * 2 ** _UNITS.get(unit, 0) for number, unit in sizes), default=0)
    return steps <= _CHEAP_STEPS and size >= _LEAST_BYTES
