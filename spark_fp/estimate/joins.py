"""The size of a join: the sum over keys of one sketch's weight times another's."""

from __future__ import annotations

import math

import numpy as np

from spark_fp.arrays import Floats
from spark_fp.estimate.decoded import Decoded
from spark_fp.estimate.levels import Shown
from spark_fp.estimate.result import Bounds, Estimate, sigmas_for
from spark_fp.layout import PREFIX_BITS
from spark_fp.tables.counters import Tables
from spark_fp.tables.state import State

# A heavy key's error is one bucket's noise, whose tails are heavier than a normal's.
_CAUTION = 1.15


def join_size(a: Decoded, b: Decoded, confidence: float) -> Estimate:
    sigmas = sigmas_for(confidence)
    parts = [_level_product(x, y) for x, y in zip(a.sample.shown, b.sample.shown, strict=True)]
    total, variance = (math.fsum(column) for column in zip(*parts, strict=True))
    value = total * a.unit * b.unit
    margin = _CAUTION * sigmas * math.sqrt(variance) * a.unit * b.unit
    numbers = [value, value - margin, value + margin]
    if _only_adds(a.state) and _only_adds(b.state):
        numbers = [max(number, 0) for number in numbers]
    growth = min(margin / (0.1 * abs(value)), 1e6) ** 2 if value else 16
    exact = all(side.sample.is_complete and not side.state.rounded for side in (a, b))
    return a.result("join size", Bounds(0, 0, 0, growth).with_numbers(numbers), confidence, exact)


def _level_product(a: Shown, b: Shown) -> tuple[float, float]:
    """Shown keys meet by name, so that two heavy keys in one bucket are not taken for one."""
    if a.hashes is not None and b.hashes is not None:
        _, in_a, in_b = np.intersect1d(a.hashes, b.hashes, assume_unique=True, return_indices=True)
        return float(a.weights[in_a] @ b.weights[in_b]), 0.0
    if a.hashes is not None:
        a, b = b, a
    matches = (
        a.match(b.hashes) if b.hashes is not None else a.match_prefixes(b.prefixes, b.own_signs)
    )
    named = a.weights[matches[matches >= 0]] @ b.weights[matches >= 0]
    assert a.row is not None
    first = a.row.first
    heavy_a, heavy_b = _by_bucket(a)[first:], _by_bucket(b)[first:]
    light_a, light_b = a.residual[first:], b.residual[first:]
    width = len(light_a)
    crossed = heavy_a @ light_b + light_a @ heavy_b + light_a @ light_b
    noise_a, noise_b, shared = light_a.var(), light_b.var(), light_a @ light_b / width
    variance = noise_b * (heavy_a @ heavy_a) + noise_a * (heavy_b @ heavy_b)
    variance += 2 * max(float(shared * named), 0) + width * (noise_a * noise_b + shared**2)
    return float(named + crossed * width / (width - 1)), float(variance)


def _by_bucket(shown: Shown) -> Floats:
    return np.bincount(shown.prefixes >> PREFIX_BITS, shown.weights, shown.level.wide).astype(float)


def _only_adds(state: State) -> bool:
    """Whether no net weight can be negative."""
    if isinstance(state.form, Tables):  # an exact layer holds each key three times
        return int(state.form.cells[:, 0].sum()) == 3 * state.total_weight % 2**64
    return bool((state.form.items()[1] >= 0).all())
