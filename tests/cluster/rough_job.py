"""Submitted by the cluster test: one sketch built under mishaps, and one from 2,000 partitions."""

import os
import sys
from pathlib import Path

import psutil
from pyspark import TaskContext
from pyspark.sql import SparkSession

import spark_fp.spark as fp

folder = Path(sys.argv[1])


def with_mishaps(index, numbers):
    for position, number in enumerate(numbers):
        if position == 70_000 and TaskContext.get().attemptNumber() == 0:  # a block is already in
            if index == 1 and not (folder / "failed").exists():
                (folder / "failed").touch()
                raise OSError("a passing fault")
            if index == 7 and not (folder / "killed").exists():
                (folder / "killed").touch()
                next(
                    parent for parent in psutil.Process().parents() if parent.name() == "java"
                ).kill()
                os._exit(1)
        yield number, 1


context = SparkSession.builder.getOrCreate().sparkContext
context.setLogLevel("WARN")
many = context.range(200_000, numSlices=2000).map(lambda number: (number, 1))
fp.sketch_rdd(many, size="64KiB", exact_keys=0).save(folder / "many.fps")
rough = context.range(12 * 80_000, numSlices=12).mapPartitionsWithIndex(with_mishaps)
fp.sketch_rdd(rough, size="64KiB").save(folder / "rough.fps")
