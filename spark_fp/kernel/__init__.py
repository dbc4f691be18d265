"""The loops over rows: compiled where Numba can be imported, and NumPy elsewhere."""

from __future__ import annotations

import threading
import warnings
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from spark_fp.arrays import Ints, Words
from spark_fp.errors import SparkFpWarning
from spark_fp.geometry import Geometry


class KeySums(Protocol):
    """A running sum of weights for each hash. Sums of zero stay."""

    def __len__(self) -> int: ...
    def add(self, hashes: Words, weights: Ints) -> None: ...
    def unordered_items(self) -> tuple[Words, Ints]: ...
    def items(self) -> tuple[Words, Ints]:
        """Hashes in rising order, and their sums."""


class Kernel(Protocol):
    """What `reference` and `compiled` both offer, with identical results."""

    def hash_words(self, words: Words, start: np.uint64, end: np.uint64) -> Words: ...
    def hash_bytes(
        self, offsets: Ints, data: NDArray[np.uint8], start: np.uint64, end: np.uint64
    ) -> Words: ...
    def total_weight(self, weights: Ints) -> int: ...
    def new_key_sums(self) -> KeySums: ...
    def add_to_tables(
        self, geometry: Geometry, counters: Ints, cells: Words, hashes: Words, weights: Ints
    ) -> None: ...


_lock = threading.Lock()
_chosen: Kernel | None = None
_fallback_notice: str | None = None


def active() -> Kernel:
    """The kernel in use. Numba is slow to import, so this waits for the first rows."""
    global _chosen, _fallback_notice
    with _lock:
        if _chosen is None:
            try:
                from spark_fp.kernel import compiled

                _chosen = compiled
            except (ImportError, OSError) as error:  # llvmlite reports a bad library as OSError
                from spark_fp.kernel import reference

                _chosen = reference
                _fallback_notice = (
                    f"Numba cannot be imported ({error}), so spark-fp runs on NumPy: "
                    "the same results, many times slower"
                )
                warnings.warn(_fallback_notice, SparkFpWarning, stacklevel=2)
        return _chosen


def fallback_notice() -> str | None:
    """Why this process runs on NumPy, if it does."""
    return _fallback_notice
