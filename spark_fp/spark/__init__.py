"""spark-fp on Apache Spark, classic or Connect."""

from spark_fp.spark.build import explain, sketch, sketch_parquet, sketch_rdd, top_keys
from spark_fp.spark.functions import (
    fp_difference,
    fp_merge,
    fp_merge_agg,
    fp_moment,
    fp_sketch_agg,
    fp_sketch_bounds,
    fp_sketch_estimate,
    register,
)
from spark_fp.spark.groups import sketch_by

__all__ = [
    "explain",
    "fp_difference",
    "fp_merge",
    "fp_merge_agg",
    "fp_moment",
    "fp_sketch_agg",
    "fp_sketch_bounds",
    "fp_sketch_estimate",
    "register",
    "sketch",
    "sketch_by",
    "sketch_parquet",
    "sketch_rdd",
    "top_keys",
]
