"""Other linear sketches' estimates of F_3, simulated with ideal hashing in the same memory."""

import numpy as np

NAMES = ("one row", "key sample", "top keys")
_WORDS_PER_SAMPLED_KEY = 3.9  # in an invertible table
_TOLD_KEYS, _COUNT_SKETCH_ROWS = 10_000, 5


def estimates(weights, size, seed):
    rng, words, weights = np.random.default_rng(seed), size // 8, weights.astype(float)
    return [method(weights, words, rng) for method in (_one_row, _key_sample, _top_keys)]


def _one_row(weights, words, rng):
    """The third cumulant of one unsigned row."""
    row = np.bincount(rng.integers(words, size=len(weights)), weights, words)
    return np.sum((row - row.mean()) ** 3)


def _key_sample(weights, words, rng):
    rate = min(1.0, words / _WORDS_PER_SAMPLED_KEY / len(weights))
    return np.sum(np.abs(weights[rng.random(len(weights)) < rate]) ** 3) / rate


def _top_keys(weights, words, rng):
    """A CountSketch that is told which keys are heaviest."""
    told, width = np.argsort(-np.abs(weights))[:_TOLD_KEYS], words // _COUNT_SKETCH_ROWS
    readings = []
    for _ in range(_COUNT_SKETCH_ROWS):
        columns, signs = rng.integers(width, size=len(weights)), rng.choice([-1, 1], len(weights))
        readings.append((np.bincount(columns, signs * weights, width)[columns] * signs)[told])
    return np.sum(np.abs(np.median(readings, axis=0)) ** 3)
