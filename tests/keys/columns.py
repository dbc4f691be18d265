"""Seeded columns of every supported type, with NULLs, in every Arrow encoding."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pyarrow as pa

DAYS = [dt.date(1970, 1, 1), dt.date(1969, 12, 31), dt.date(2024, 2, 29)]
INSTANTS = [dt.datetime(1969, 12, 31, 23, 59, 59, 999000), dt.datetime(2024, 1, 1)]
TEXTS = ["", "a", "A", "a\0", "a ", "é", "twelve bytes", "thirteen byte", "x" * 40]
FLOATS = [0.0, -0.0, 1.5, 0.1, 7.0, 1e30, float("inf"), float("-inf"), float("nan")]
POOLS = [
    (pa.bool_(), [True, False]),
    *((type, [0, 1, -1, 127]) for type in (pa.int8(), pa.int16(), pa.int32())),
    (pa.int64(), [0, -(2**63), 2**53, 2**53 + 1, 2**63 - 1]),
    (pa.float32(), FLOATS),
    (pa.float64(), FLOATS),
    (pa.decimal128(38, 4), [Decimal(t) for t in ("0", "1.5", "-1.5", "0.0001", "1" + "0" * 33)]),
    (pa.string(), TEXTS),
    (pa.binary(), [b"", b"\xff", b"\0", b"\0\0"]),
    (pa.date32(), DAYS),
    (pa.timestamp("us", "UTC"), INSTANTS),
    (pa.timestamp("us"), INSTANTS),
    (pa.list_(pa.int32()), [[], [None], [1], [1, 2], [2, 1]]),
    (pa.list_(pa.string()), [[""], ["a", "b"], ["ab"], ["a", None]]),
    (pa.struct({"a": pa.int32(), "b": pa.string()}), [(1, "x"), (None, None), (1, None)]),
]
# Spark has no such types.
MORE_POOLS = [
    *((type, [0, 1, 255]) for type in (pa.uint8(), pa.uint16(), pa.uint32())),
    (pa.uint64(), [0, 2**63, 2**64 - 1]),
    (pa.large_string(), TEXTS),
    (pa.string_view(), TEXTS),
    (pa.binary(2), [b"ab", b"a\0"]),
    (pa.date64(), DAYS),
    (pa.timestamp("ns"), INSTANTS),
    (pa.time64("us"), [dt.time(0), dt.time(23, 59, 59, 1)]),
    (pa.duration("us"), [dt.timedelta(0), dt.timedelta(microseconds=-1)]),
    (pa.month_day_nano_interval(), [(1, 2, 3000), (2, 1, 3000)]),
    (pa.struct({"a": pa.list_(pa.int8())}), [([1],), (None,), ([],)]),
]


def column(type, pool, rng, rows=200):
    """The column, the distinct values behind it, and each row's index among those."""
    values = [None, *pool]
    picks = rng.integers(0, len(values), rows)
    return pa.array([values[pick] for pick in picks], type), values, picks


def encodings(array, values, picks):
    padded = pa.concat_arrays([array[:3], array, array[:2]])
    entries = pa.array(values, array.type)
    runs = np.flatnonzero(np.diff(picks, append=-1))
    run_values = pa.array([values[pick] for pick in picks[runs]], array.type)
    encoded = pa.RunEndEncodedArray.from_arrays(pa.array(runs + 1, pa.int32()), run_values)
    return [
        array,
        padded.slice(3, len(array)),
        pa.chunked_array([array[:7], array[7:7], array[7:]]),
        pa.DictionaryArray.from_arrays(pa.array(picks, pa.int8()), entries),
        pa.DictionaryArray.from_arrays(pa.array(picks, pa.uint16(), mask=picks == 0), entries),
        pa.chunked_array([encoded[:9], encoded[9:]]),
    ]
