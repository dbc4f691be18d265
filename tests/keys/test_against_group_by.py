import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.keys.columns import MORE_POOLS, POOLS, column, encodings
from tests.truth import moment, sketch_of

ALL = POOLS + MORE_POOLS


@pytest.mark.parametrize(("type", "pool"), ALL, ids=[str(type) for type, _ in ALL])
def test_every_type_in_every_encoding(type, pool):
    rng = np.random.default_rng(3)
    array, values, picks = column(type, pool, rng)
    weights = pa.array(rng.integers(-3, 9, len(array)), mask=rng.random(len(array)) < 0.1)
    truth = moment(pa.table({"k": array, "w": weights}), ["k"], 3, "w")
    for encoded in encodings(array, values, picks):
        sketch = sketch_of(encoded, weights)
        assert sketch.estimate(3).value == truth
        assert sketch == sketch_of(array, weights)
        assert sketch_of(encoded, skip_nulls=True).rows <= np.count_nonzero(picks)


@given(st.lists(st.sampled_from(ALL), min_size=2, max_size=4), st.integers(0, 10**6))
def test_composites_of_any_types(pools, seed):
    rng = np.random.default_rng(seed)
    made = [column(*pool, rng) for pool in pools]
    names = [f"c{index}" for index in range(len(made))]
    encoded = pa.table([encodings(*parts)[rng.integers(6)] for parts in made], names)
    plain = pa.table([parts[0] for parts in made], names)
    assert sketch_of(encoded).estimate(3).value == moment(plain, names, 3)
