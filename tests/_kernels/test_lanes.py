"""Each operation on `Lanes` against NumPy's, bit for bit unless a test says otherwise."""

import operator
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numba.core.errors import TypingError

from kposense._kernels import lanes
from kposense._kernels.jit import inlined
from kposense._kernels.lanes import WIDTH, column, failures, load, spread, store, where

ARITHMETIC = [operator.add, operator.sub, operator.mul, operator.truediv]
IN_PLACE = [operator.iadd, operator.isub, operator.imul, operator.itruediv]
COMPARISONS = [operator.lt, operator.le, operator.gt, operator.ge]
SCALARS = [3, np.uint8(200), np.int32(-2), np.float32(0.1), -0.0, 2.5, np.inf, np.nan]

EDGES = np.array([np.nan, np.inf, 0, 5e-324, 0.5, 1, 2.5, 1.7e308])
EDGES = np.resize(np.concatenate([EDGES, -EDGES]), WIDTH)
EDGE_PAIRS = [np.array([EDGES, np.roll(EDGES, shift)]) for shift in range(WIDTH)]


def doubles(*shape, **limits):
    return arrays(float, shape, elements=st.floats(**limits), fill=st.nothing())


@pytest.fixture(autouse=True, scope="module")
def quiet_numpy():
    with np.errstate(all="ignore"):
        yield


def assert_same(ours, expected):
    """Equal bits, so that −0 is not 0. One NaN is as good as another."""
    ours, expected = (np.where(np.isnan(x), np.nan, np.float64(x)) for x in (ours, expected))
    assert ours.tobytes() == expected.tobytes(), f"{ours} is not {expected}"


@cache
def compiled(operation):
    """`operation` between two rows, a row and a number, and a number and a row; true is 1."""
    if operation in COMPARISONS:
        as_lanes = inlined(lambda mask: where(mask, 1, 0))
    else:
        as_lanes = inlined(lambda value: value)

    @inlined
    def run(rows, number):
        out, a, b = np.empty((3, WIDTH)), load(rows, 0), load(rows, 1)
        store(out, 0, as_lanes(operation(a, b)))
        store(out, 1, as_lanes(operation(a, number)))
        store(out, 2, as_lanes(operation(number, b)))
        return out

    return run


def assert_as_numpy(operation, rows, number):
    (a, b), full = rows, np.full(WIDTH, number, float)
    expected = [operation(left.copy(), right) for left, right in [(a, b), (a, full), (full, b)]]
    assert_same(compiled(operation)(rows, number), expected)


@pytest.mark.parametrize("operation", ARITHMETIC + IN_PLACE + COMPARISONS)
@given(rows=doubles(2, WIDTH), number=st.floats())
def test_an_operator_on_any_doubles(operation, rows, number):
    assert_as_numpy(operation, rows, number)


@pytest.mark.parametrize("operation", ARITHMETIC + IN_PLACE + COMPARISONS)
def test_an_operator_on_every_pair_of_nan_infinity_zero_and_the_extremes(operation):
    for rows, number in zip(EDGE_PAIRS, EDGES, strict=True):
        assert_as_numpy(operation, rows, number)


@pytest.mark.parametrize("operation", [operator.sub, operator.itruediv, operator.le])
@pytest.mark.parametrize("number", SCALARS, ids=repr)
def test_a_scalar_of_any_real_type_counts_as_a_double(operation, number):
    assert_as_numpy(operation, EDGE_PAIRS[1], number)


@cache
def unary(function):
    @inlined
    def run(row):
        out = np.empty((1, WIDTH))
        store(out, 0, function(load(row, 0)))
        return out

    return run


@pytest.mark.parametrize(
    ("ours", "numpys"), [(operator.neg, np.negative), (lanes.sqrt, np.sqrt), (lanes.rint, np.rint)]
)
@given(row=doubles(1, WIDTH))
@example(row=EDGES[np.newaxis])
@example(row=np.arange(WIDTH)[np.newaxis] - 7.5)  # ties go to the even neighbour
def test_a_function_that_is_exactly_rounded(ours, numpys, row):
    assert_same(unary(ours)(row), numpys(row))


@given(doubles(1, WIDTH))
@example(EDGES[np.newaxis])
def test_the_logarithm_to_the_last_digits(row):
    np.testing.assert_allclose(unary(lanes.log)(row), np.log(row), rtol=1e-15)


@inlined
def multiply_add(rows):
    out = np.empty((1, WIDTH))
    store(out, 0, load(rows, 0) * load(rows, 1) + load(rows, 2))
    return out[0]


@given(doubles(3, WIDTH, min_value=-1e6, max_value=1e6))
def test_a_multiply_add_is_rounded_twice_or_is_fused(rows):
    fused = [float(Fraction(a) * Fraction(b) + Fraction(c)) for a, b, c in rows.T]
    assert multiply_add(rows).tolist() in (fused, (rows[0] * rows[1] + rows[2]).tolist())


@inlined
def select(rows, number):
    out, mask = np.empty((4, WIDTH)), load(rows, 0) > 0
    store(out, 0, where(mask, load(rows, 1), load(rows, 2)))
    store(out, 1, where(mask, load(rows, 1), number))
    store(out, 2, where(mask, number, load(rows, 2)))
    store(out, 3, where(mask, spread(number), -1))
    return out, failures(mask)


@given(doubles(3, WIDTH), st.floats())
@example(np.array([EDGES, EDGES[::-1], np.roll(EDGES, 3)]), np.nan)
def test_where_takes_nothing_from_the_side_that_it_does_not_choose(rows, number):
    sides = [(rows[1], rows[2]), (rows[1], number), (number, rows[2]), (number, -1)]
    assert_same(select(rows, number)[0], [np.where(rows[0] > 0, *pair) for pair in sides])


@given(st.sets(st.integers(0, WIDTH - 1)), st.sampled_from([-1.0, 0.0, np.nan]))
@example(set(), 0.0)
@example(set(range(WIDTH)), np.nan)
def test_failures_has_a_bit_for_each_false_lane(failing, value):
    rows = np.ones((3, WIDTH))
    rows[0, list(failing)] = value
    assert select(rows, 0.0)[1] == sum(1 << lane for lane in failing)


@inlined
def copy_row(source, row, target, place):
    store(target, place, load(source, row))


@given(doubles(3, WIDTH), st.integers(0, 2), st.integers(0, 2), st.integers(0, 15))
def test_load_and_store_touch_one_row_at_any_alignment(values, row, place, offset):
    memory = np.zeros(7 * WIDTH + offset)
    table = memory[offset : offset + 6 * WIDTH].reshape(6, WIDTH)
    table[:3] = values
    expected = memory.copy()
    expected[offset + (3 + place) * WIDTH :][:WIDTH] = values[row]
    copy_row(table[:3], row, table[3:], place)
    assert_same(memory, expected)


@inlined
def fill(number):
    out = np.empty((3, WIDTH))
    store(out, 0, number)
    store(out, 1, spread(number))
    store(out, 2, spread(spread(number)))
    return out


@pytest.mark.parametrize("number", SCALARS, ids=repr)
def test_a_scalar_fills_every_lane(number):
    assert_same(fill(number), np.full((3, WIDTH), number))


@pytest.mark.parametrize(
    "table",
    [np.zeros((2, WIDTH), "f4"), np.zeros((2, WIDTH), order="F"), np.zeros(WIDTH)],
    ids=["float32", "by columns", "flat"],
)
def test_a_table_that_would_be_misread_does_not_compile(table):
    with pytest.raises(TypingError, match="intrinsic load"):
        copy_row(table, 0, np.zeros((2, WIDTH)), 0)
    with pytest.raises(TypingError, match="intrinsic store"):
        copy_row(np.zeros((2, WIDTH)), 0, table, 0)


@inlined
def columns(matrix):
    out = np.empty((matrix.shape[1], WIDTH))
    for index in range(matrix.shape[1]):
        store(out, index, column(matrix, index))
    return out


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("layout", ["by rows", "by columns", "strided"])
def test_a_column_of_a_short_matrix_repeats_its_last_row(dtype, layout):
    whole = np.random.default_rng(1).normal(size=(2 * WIDTH, 6))
    whole[:WIDTH, 0] = EDGES
    whole = whole.astype(dtype)
    for rows in range(1, WIDTH + 1):
        views = {
            "by rows": whole[:rows],
            "by columns": np.asfortranarray(whole[:rows]),
            "strided": whole[::-2, ::2][:rows],
        }
        padded = np.pad(views[layout], [(0, WIDTH - rows), (0, 0)], "edge")
        assert_same(columns(views[layout]), padded.T)


@inlined
def small_filter(records):
    """A recursion over each row, with the kinds of operation that the real filters use."""
    mean, variance, total = spread(0.0), spread(1.0), spread(0.0)
    for step in range(records.shape[1]):
        innovation = column(records, step) - 0.9 * mean
        innovation = where(innovation <= np.inf, innovation, 0.0)  # NaN is a gap
        mean += variance / (variance + 1) * innovation
        variance = 0.5 * variance + lanes.sqrt(1 + mean * mean)
        total -= lanes.log(variance) + lanes.rint(-mean)
    out = np.empty((1, WIDTH))
    store(out, 0, total)
    return out[0]


@given(doubles(1, 5, min_value=-9, max_value=9), doubles(WIDTH, 5))
@example(np.array([[0.3, np.nan, -2.0, 7.0, 0.1]]), np.resize(EDGES, (WIDTH, 5)))
def test_a_result_depends_neither_on_its_lane_nor_on_its_neighbours(record, neighbours):
    alone = small_filter(record)[0]
    assert np.isfinite(alone)
    for lane in range(WIDTH):
        records = neighbours.copy()
        records[lane] = record
        assert_same(small_filter(records)[lane], alone)
