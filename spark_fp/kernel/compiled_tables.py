"""The compiled table update.

A block of keys is split level by level. For each row, one loop that vectorises computes every
address, and a second one scatters. Nothing here checks bounds: addresses come from a `Geometry`.
"""

from __future__ import annotations

import numpy as np

from spark_fp.arrays import Ints, Words
from spark_fp.geometry import Geometry
from spark_fp.kernel.jit import (
    COUNT,
    GRID,
    GRID_OUT,
    INTS,
    WORDS,
    WORDS_OUT,
    compiled_for,
    high_product,
    inlined,
    mix,
)
from spark_fp.layout import CELLS_PER_KEY, PREFIX_BITS
from spark_fp.mixing import GOLDEN, LOW_63, PRIME, PRIME_GAP, U

# Larger blocks reuse more of a row while it is in cache, until the scratch arrays push it out.
BLOCK = 1 << 13
# The cache of hot keys fills half of a typical L1 cache.
HOT_SLOTS = 1 << 10
# After a block in which the cache absorbs under a fifth of the rows, it rests for this many.
HOT_REST = 15


def add_to_tables(
    geometry: Geometry, counters: Ints, cells: Words, hashes: Words, weights: Ints
) -> None:
    _add_blocks(
        geometry.addresses,
        geometry.multipliers,
        geometry.nested,
        counters.view(U),
        cells,
        hashes,
        weights,
    )


@compiled_for(GRID, GRID, COUNT, WORDS_OUT, GRID_OUT, WORDS, INTS)
def _add_blocks(
    addresses: Words,
    multipliers: Words,
    nested: int,
    counters: Words,
    cells: Words,
    hashes: Words,
    weights: Ints,
) -> None:
    scratch = np.empty((9, min(len(hashes), BLOCK) + HOT_SLOTS + 8), U)
    keys, values, own_keys, own_values = scratch[0], scratch[1], scratch[2], scratch[3]
    last, resting = len(addresses) - 1, 0
    for first in range(0, len(hashes), BLOCK):
        block, block_weights = hashes[first : first + BLOCK], weights[first : first + BLOCK]
        count = len(block)
        if resting == 0 and count > HOT_SLOTS:
            count = _sum_hot_keys(block, block_weights, keys, values, scratch[4], scratch[5])
            resting = HOT_REST if 5 * count > 4 * len(block) else 0
        else:
            resting -= 1
            for i in range(count):
                keys[i], values[i] = block[i], U(block_weights[i])
        for depth in range(last + 1):
            marker = U(1) << U(63 - depth) if depth < last else ~U(0)
            own, deeper = _split(keys, values, count, marker, own_keys, own_values)
            address, salts = addresses[depth], multipliers[depth]
            _add_to_layer(address, salts, cells, own_keys, own_values, own, scratch)
            if nested:
                for i in range(deeper):
                    own_keys[own + i], own_values[own + i] = keys[i], values[i]
                own = count
            _add_to_rows(address, salts, counters, own_keys, own_values, own, scratch)
            count = deeper
            if count == 0:
                break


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
def _split(
    keys: Words, values: Words, count: int, marker: np.uint64, own_keys: Words, own_values: Words
) -> tuple[np.int64, np.int64]:
    """Move out the keys whose deepest level this is, and close up the others."""
    own, deeper = U(0), U(0)
    for i in range(count):
        key, value = keys[i], values[i]
        own_keys[own], own_values[own] = key, value
        keys[deeper], values[deeper] = key, value
        stops = U(key & marker != 0)
        own += stops
        deeper += U(1) - stops
    return np.int64(own), np.int64(deeper)


@inlined
def _add_to_rows(
    address: Words,
    multipliers: Words,
    counters: Words,
    keys: Words,
    values: Words,
    count: int,
    scratch: Words,
) -> None:
    start, wide, narrow = address[0], address[1], address[2] & U(0xFFFFFFFF)
    skipped, spare, shift = address[3], address[4], address[5]
    prefixes, places, signed = scratch[4], scratch[5], scratch[6]
    for i in range(count):
        prefixes[i] = ((keys[i] << skipped) >> spare) * wide >> (U(64 - PREFIX_BITS) - spare)
    for i in range(count):
        counters[start + (prefixes[i] >> U(PREFIX_BITS))] += values[i]
    for i in range(count):
        values[i] = U(0) - values[i] if keys[i] & U(1) else values[i]
    start += wide
    for row in range(CELLS_PER_KEY, len(multipliers)):
        multiplier = multipliers[row]
        for i in range(count):
            product = prefixes[i] * multiplier
            places[i] = start + (((product << shift) >> U(32)) * narrow >> U(32))
            signed[i] = U(0) - values[i] if product >> U(63) else values[i]
        for i in range(count):
            counters[places[i]] += signed[i]
        start += narrow


@inlined
def _add_to_layer(
    address: Words,
    multipliers: Words,
    cells: Words,
    keys: Words,
    values: Words,
    count: int,
    scratch: Words,
) -> None:
    start, third = address[6], address[7] & U(0xFFFFFFFF)
    checks, places, checked, products = scratch[4], scratch[5], scratch[6], scratch[7]
    for i in range(count):
        checks[i] = mix(keys[i] ^ U(GOLDEN))
        checked[i] = checks[i] * values[i]
    for i in range(count):
        products[i] = _field_product(values[i], keys[i] & U(LOW_63))
    for part in range(CELLS_PER_KEY):
        multiplier = multipliers[part]
        for i in range(count):
            places[i] = start + (((checks[i] * multiplier) >> U(32)) * third >> U(32))
        for i in range(count):
            cell = places[i]
            cells[cell, 0] += values[i]
            cells[cell, 1] += checked[i]
            cells[cell, 2] = _field_add(cells[cell, 2], products[i])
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
