from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from spark_fp import FpSketch, InputError, SparkFpWarning
from tests.truth import sketch_of


@pytest.mark.parametrize(
    "weights",
    [
        *(pa.array([1, 0, None], t) for t in (pa.int8(), pa.uint64(), pa.float32(), pa.float64())),
        [True, False, None],
        [Decimal("1.000"), Decimal(0), None],
        [1.0, Decimal(0), None],
        pd.Series([1, 0, np.nan]),
        pa.array([1, 0, None]).dictionary_encode(),
        np.array([1, 9, 0, 9, 0], ">i2")[::2],
    ],
)
def test_whole_weights_of_any_type_are_exact(weights):
    assert sketch_of([1, 2, 3], weights) == sketch_of([1])


def test_large_weights_keep_every_digit():
    for weight in (2**62 + 1, Decimal(2**62 + 1), np.uint64(2**62 + 1)):
        assert sketch_of([1], [weight]) - sketch_of([1], [2**62]) == sketch_of([1])


def test_a_fraction_names_its_column_and_the_option():
    with pytest.raises(InputError, match=r"'price' holds 0\.25.*decimals="):
        sketch_of([1], pd.Series([0.25], name="price"))
    with pytest.raises(InputError, match="not a whole number"):
        sketch_of([1], np.array([2**20 + 0.25], np.float32))


@pytest.mark.parametrize("convert", [float, np.float32, Decimal])
def test_decimals_give_answers_in_the_users_units(convert):
    sketch = sketch_of([1, 1, 2], [convert(w) for w in ("0.25", "0.1", "-19.99")], decimals=2)
    assert sketch.estimate(3).value == pytest.approx(0.35**3 + 19.99**3)
    assert sketch.estimate(3).exact
    assert sketch.frequency([1, 2]).tolist() == [0.35, -19.99]
    assert sketch_of([1, 1], decimals=2).estimate(2).value == 4


@pytest.mark.parametrize(
    ("weights", "decimals", "rounded"),
    [
        ([0.125, 0.135, -0.125, 2.675], 2, [0.12, 0.14, -0.12, 2.68]),
        ([Decimal(t) for t in ("0.125", "0.135", "-0.125", "9.999")], 2, [0.12, 0.14, -0.12, 10]),
        ([1500, 2500, -1500, -2501], -3, [2000, 2000, -2000, -3000]),
        ([1500.0, 2500.0, -1500.0, 1e20], -3, [2000, 2000, -2000, 1e20]),
        ([Decimal(1500), Decimal(2500), Decimal(-1), Decimal(10**20)], -3, [2000, 2000, 0, 1e20]),
    ],
)
def test_each_row_is_rounded_half_to_even_and_that_is_recorded(weights, decimals, rounded):
    with pytest.warns(SparkFpWarning, match="rounded"):
        sketch = sketch_of(range(4), weights, decimals=decimals)
    assert sketch.frequency(range(4)).tolist() == rounded
    assert not FpSketch.from_bytes((FpSketch.like(sketch) + sketch).to_bytes()).estimate(3).exact


@pytest.mark.parametrize("rows", [3, 1_200_000])
@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e19, 0.5])
def test_a_failed_update_changes_nothing(bad, rows):
    sketch = sketch_of([1, 2], size="64KiB")
    before, weights = sketch.to_bytes(), np.ones(rows)
    weights[-1] = bad
    with pytest.raises(InputError):
        sketch.update(np.arange(rows), weights)
    assert sketch.to_bytes() == before


@pytest.mark.parametrize("weights", [[1, 2], ["1"], [2**63], [Decimal(10**30)], 1, [[1]]])
def test_unusable_weights_are_refused(weights):
    with pytest.raises(InputError):
        sketch_of([1], weights)


def test_a_total_that_may_have_wrapped_gives_no_answer():
    half = sketch_of([1], [2**62])
    for sketch in (
        half + half,
        half - half,
        4 * half,
        sketch_of([1] * 4, [2**62] * 4, exact_keys=0),
    ):
        with pytest.raises(OverflowError, match=r"2\^63"):
            FpSketch.from_bytes(sketch.to_bytes()).estimate(3)


@pytest.mark.parametrize("keys", [500, 100_000])
def test_multiples_of_a_large_power_of_two_are_as_accurate(keys):
    weights = np.random.default_rng(0).integers(-5, 20, keys)
    small, large = (sketch_of(range(keys), w, exact_keys=0) for w in (weights, weights << 40))
    assert large.estimate(3).value == pytest.approx(small.estimate(3).value * 2.0**120)
    assert large.estimate(3).exact == (keys == 500)


@pytest.mark.parametrize("keys", [1, 50_000])
def test_a_moment_beyond_a_float_points_to_the_norm(keys):
    sketch = sketch_of(range(keys), [10**15] + [1] * (keys - 1), exact_keys=0)
    assert sketch.estimate(3).value == pytest.approx(1e45)
    with pytest.raises(OverflowError, match="norm"):
        sketch.estimate(30)
    assert sketch.norm(30).value == pytest.approx(1e15)
