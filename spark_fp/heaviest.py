"""Naming the heaviest keys: a second pass sums exactly the few that a sketch points to."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from spark_fp.answers import decoded_of
from spark_fp.arrays import Ints, Words
from spark_fp.batching import BLOCK_ROWS
from spark_fp.errors import SparkFpWarning
from spark_fp.estimate.heavy import Watchlist, watchlist
from spark_fp.gathering import SketchGatherer
from spark_fp.geometry import check_word
from spark_fp.kernel.reference import sum_by_hash
from spark_fp.keys import kinds
from spark_fp.keys.rows import Rows
from spark_fp.layout import CELLS_PER_KEY
from spark_fp.options import Options, whole
from spark_fp.sketch import FpSketch
from spark_fp.tables.counters import Tables
from spark_fp.tables.state import State

_MOST_TOP_KEYS = 10**6


@dataclass
class TopGatherer:
    """The second pass for the k heaviest keys."""

    options: Options
    kind: str
    k: int
    watched: Watchlist
    rows: int = 0
    fingerprint: int = 0
    sums: dict[int, int] = field(default_factory=dict)
    keys: dict[int, tuple[Any, ...]] = field(default_factory=dict)
    notes: set[str] = field(default_factory=set)

    def add(self, rows: Rows) -> None:
        kinds.combine(self.kind, rows.kind)
        for number, block in enumerate(rows.blocks(self.options)):
            self.rows += len(block.hashes)
            self.fingerprint += _fingerprint(block.hashes, block.weights)
            chosen = np.flatnonzero(self.watched.select(block.hashes))
            hashes, sums = sum_by_hash(block.hashes[chosen], block.weights[chosen])
            places = chosen[np.unique(block.hashes[chosen], return_index=True)[1]]
            if block.kept is not None:
                places = np.flatnonzero(block.kept)[places]
            places += number * BLOCK_ROWS
            for key, total, row in zip(hashes.tolist(), sums.tolist(), places, strict=True):
                if key not in self.sums:
                    self.keys[key] = tuple(_python_value(column[row]) for column in rows.keys)
                self.sums[key] = self.sums.get(key, 0) + total

    def absorb(self, other: TopGatherer, sign: int = 1) -> None:
        self.keys, self.rows = other.keys | self.keys, self.rows + other.rows
        self.fingerprint += sign * other.fingerprint
        for key, total in other.sums.items():
            self.sums[key] = self.sums.get(key, 0) + sign * total

    def heaviest(self) -> list[tuple[Any, ...]]:
        """Rows of (key columns..., net weight), heaviest first."""
        floor = max(self.watched.noise_floor, 1)
        ranked = sorted((-abs(total), key) for key, total in self.sums.items())
        top = [key for size, key in ranked[: self.k] if -size >= floor]
        if len(top) < self.k:
            note = f"only {len(top)} of the {self.k} keys asked for have any net weight"
            if self.watched.noise_floor:
                note = (
                    f"only {len(top)} of the {self.k} keys asked for stand out from the noise, "
                    f"which hides net weights below about {self._in_user_units(round(floor))}; "
                    "a larger size would show more"
                )
            warnings.warn(note, SparkFpWarning, stacklevel=3)
        return [(*self.keys[key], self._in_user_units(self.sums[key])) for key in top]

    def _in_user_units(self, total: int) -> int | float:
        return (
            float(Decimal(total).scaleb(-self.options.decimals)) if self.options.decimals else total
        )


def heaviest_keys(
    passes: Sequence[Callable[[Callable[[], Any]], Any]],
    k: int,
    sketch: FpSketch | None,
    new: Callable[[], SketchGatherer],
) -> list[tuple[Any, ...]]:
    """The top k of one log, or of the first less the second. A pass fills gatherers from a log."""
    k = whole("k", k, 1, _MOST_TOP_KEYS)
    if sketch is None:
        sketch, *earlier = [run(new).sketch() for run in passes]
        sketch = sketch - earlier[0] if earlier else sketch
    decoded = decoded_of(sketch)
    watcher = partial(TopGatherer, new().options, decoded.state.kind, k, watchlist(decoded, k))
    top: TopGatherer = passes[0](watcher)
    for run in passes[1:]:
        top.absorb(run(watcher), -1)
    if (top.fingerprint - _fingerprint_of(decoded.state)) % 2**64:
        note = (
            f"the sketch ({sketch.rows:,} rows) is not of the keys and weights just read "
            f"({top.rows:,} rows), so these may not be the heaviest; check that it was built "
            "from the same logs, key and weight"
        )
        warnings.warn(note, SparkFpWarning, stacklevel=3)
    return top.heaviest()


def _fingerprint(hashes: Words, weights: Ints) -> int:
    """What these rows add to the check words of the exact layers, modulo 2^64."""
    return CELLS_PER_KEY * int(check_word(hashes) @ weights.view(np.uint64))


def _fingerprint_of(state: State) -> int:
    if isinstance(state.form, Tables):
        return int(state.form.cells[:, 1].sum())
    return _fingerprint(*state.form.items())


def _python_value(scalar: pa.Scalar) -> Any:
    try:
        return scalar.as_py()
    except UnicodeDecodeError:
        scalar = scalar.value if isinstance(scalar, pa.DictionaryScalar) else scalar
        return scalar.as_buffer().to_pybytes().decode(errors="backslashreplace")
    except (ValueError, OverflowError):  # a time that Python's own types cannot hold
        return scalar.cast(pa.string()).as_py()
