"""The compiled table update.

A block of keys is sorted by level. For each row, one loop that vectorises computes every
address, and a second one scatters. Nothing here checks bounds: addresses come from a `Geometry`.
"""

from __future__ import annotations

import numpy as np

from spark_fp.arrays import Ints, Words
from spark_fp.geometry import Geometry
from spark_fp.kernel.jit import (
    COUNT,
    GRID,
    INTS,
    WORDS,
    WORDS_OUT,
    add_pair,
    compiled_for,
    high_product,
    inlined,
    leading_zeros,
    mix,
    prefetch,
)
from spark_fp.layout import CELL_WORDS, CELLS_PER_KEY, PREFIX_BITS
from spark_fp.mixing import GOLDEN, LOW_63, PRIME, PRIME_GAP, U

# Larger blocks reuse more of a row while it is in cache, until the scratch arrays push it out.
BLOCK = 1 << 12
# The cache of hot keys fills half of a typical L1 cache.
HOT_SLOTS = 1 << 10
# After a block in which the cache absorbs under a fifth of the rows, it rests for this many.
HOT_REST = 15
# Keeps the scratch arrays from falling on the same cache lines.
_PADDING = 72


def add_to_tables(
    geometry: Geometry, counters: Ints, cells: Words, hashes: Words, weights: Ints
) -> None:
    _add_blocks(
        geometry.addresses,
        geometry.multipliers,
        geometry.nested,
        counters.view(U),
        cells.reshape(-1),
        hashes,
        weights,
    )


@compiled_for(GRID, GRID, COUNT, WORDS_OUT, WORDS_OUT, WORDS, INTS)
def _add_blocks(
    addresses: Words,
    multipliers: Words,
    nested: int,
    counters: Words,
    cells: Words,
    hashes: Words,
    weights: Ints,
) -> None:
    levels, room = len(addresses), min(len(hashes), BLOCK) + _PADDING
    scratch, counts = np.empty((4, room), U), np.empty(levels, U)
    keys, values = np.empty((levels, room), U), np.empty((levels, room), U)
    resting = 0
    for first in range(0, len(hashes), BLOCK):
        block, sums = hashes[first : first + BLOCK], weights[first : first + BLOCK]
        if resting == 0 and len(block) > HOT_SLOTS:
            left = _sum_hot_keys(block, sums, scratch[0], scratch[1], scratch[2], scratch[3])
            resting = HOT_REST if 5 * left > 4 * len(block) else 0
            _sort_by_depth(scratch[0, :left], scratch[1, :left], keys, values, counts)
        else:
            resting -= 1
            _sort_by_depth(block, sums, keys, values, counts)
        for depth in range(levels):
            count = np.int64(counts[depth])
            if count == 0:
                continue
            own, amounts = keys[depth, :count], values[depth, :count]
            _add_to_layer(addresses[depth], multipliers[depth], cells, own, amounts, scratch)
            for level in range(0 if nested else depth, depth + 1):
                _add_to_rows(addresses[level], multipliers[level], counters, own, amounts, scratch)


@inlined
def _sum_hot_keys(
    hashes: Words, weights: Ints, keys: Words, values: Words, hot_keys: Words, hot_values: Words
) -> int:
    """Copy a block through a direct-mapped cache, without branches. Returns the rows left."""
    for slot in range(HOT_SLOTS):
        hot_keys[slot] = hot_values[slot] = 0
    count = U(0)
    for i in range(len(hashes)):
        place = hashes[i] & U(HOT_SLOTS - 1)
        old_key, old_value = hot_keys[place], hot_values[place]
        keys[count], values[count] = old_key, old_value
        miss = U(old_key != hashes[i])
        count += miss & U(old_value != 0)
        hot_keys[place], hot_values[place] = hashes[i], (old_value & (miss - U(1))) + U(weights[i])
    for slot in range(HOT_SLOTS):
        keys[count], values[count] = hot_keys[slot], hot_values[slot]
        count += U(hot_values[slot] != 0)
    return np.int64(count)  # type: ignore[return-value]


@inlined
def _sort_by_depth(
    hashes: Words, weights: Ints | Words, keys: Words, values: Words, counts: Words
) -> None:
    counts[:] = 0
    last_marker = U(1) << U(64 - len(counts))
    for i in range(len(hashes)):
        depth = leading_zeros(hashes[i] | last_marker)
        place = counts[depth]
        keys[depth, place], values[depth, place] = hashes[i], U(weights[i])
        counts[depth] = place + U(1)


@inlined
def _add_to_rows(
    address: Words, multipliers: Words, counters: Words, keys: Words, values: Words, scratch: Words
) -> None:
    wide_start, wide, narrow = address[0], address[1], address[2] & U(0xFFFFFFFF)
    skipped, spare, shift = address[3], address[4], address[5]
    prefixes, flipped, places, signed = scratch[0], scratch[1], scratch[2], scratch[3]
    for i in range(len(keys)):
        prefixes[i] = ((keys[i] << skipped) >> spare) * wide >> (U(64 - PREFIX_BITS) - spare)
        flipped[i] = U(0) - values[i] if keys[i] & U(1) else values[i]
    start = wide_start + wide
    for row in range(CELLS_PER_KEY, len(multipliers)):
        multiplier = multipliers[row]
        for i in range(len(keys)):
            product = prefixes[i] * multiplier
            places[i] = start + (((product << shift) >> U(32)) * narrow >> U(32))
            signed[i] = U(0) - flipped[i] if product >> U(63) else flipped[i]
        for i in range(len(keys)):
            counters[places[i]] += signed[i]
            if row == CELLS_PER_KEY:  # the wide row is far out of cache: ask now, add last
                prefetch(counters, wide_start + (prefixes[i] >> U(PREFIX_BITS)))
        start += narrow
    for i in range(len(keys)):
        counters[wide_start + (prefixes[i] >> U(PREFIX_BITS))] += values[i]


@inlined
def _add_to_layer(
    address: Words, multipliers: Words, cells: Words, keys: Words, values: Words, scratch: Words
) -> None:
    start, third = address[6], address[7] & U(0xFFFFFFFF)
    checks, places, checked, products = scratch[0], scratch[1], scratch[2], scratch[3]
    for i in range(len(keys)):
        checks[i] = mix(keys[i] ^ U(GOLDEN))
        checked[i] = checks[i] * values[i]
    for i in range(len(keys)):
        products[i] = _field_product(values[i], keys[i] & U(LOW_63))
    for part in range(CELLS_PER_KEY):
        multiplier = multipliers[part]
        for i in range(len(keys)):
            cell = start + (((checks[i] * multiplier) >> U(32)) * third >> U(32))
            places[i] = cell * U(CELL_WORDS)
        for i in range(len(keys)):
            place, product = places[i], products[i]
            add_pair(cells, place, values[i], checked[i])
            cells[place + U(2)] = _field_add(cells[place + U(2)], product)
        start += third


@inlined
def _field_add(a: np.uint64, b: np.uint64) -> np.uint64:
    gap = U(PRIME) - b
    return a - gap + (U(PRIME) & (U(0) - U(a < gap)))


@inlined
def _field_product(weight: np.uint64, payload: np.uint64) -> np.uint64:
    factor = weight - U(PRIME_GAP) * (weight >> U(63))
    high, low = high_product(factor, payload), factor * payload
    folded = low + high * U(PRIME_GAP)  # 2^64 is 59 in the field
    carry = (high_product(high, U(PRIME_GAP)) + U(folded < low)) * U(PRIME_GAP)
    return _field_add(folded if folded < U(PRIME) else folded - U(PRIME), carry)
