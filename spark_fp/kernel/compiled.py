"""The kernel in Numba."""

from spark_fp.kernel.compiled_hashes import hash_bytes, hash_words, total_weight
from spark_fp.kernel.compiled_sums import SlotSums
from spark_fp.kernel.compiled_tables import add_to_tables

__all__ = ["add_to_tables", "hash_bytes", "hash_words", "new_key_sums", "total_weight"]


def new_key_sums() -> SlotSums:
    return SlotSums()
