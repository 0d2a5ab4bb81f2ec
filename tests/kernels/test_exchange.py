"""Trades lower the cost that exchange.pyx states, and keep every bin in one piece."""

import numpy as np
import pytest
from kernels.reference import FLOOR, MODELS, SHAPES, even_field, members, random_field

from voronoibin.core._kernels.exchange import exchange

RULES = {
    "inertia_price": 0.04,
    "large_bin_weight": 4.5,
    "full_leeway_size": 25,
    "min_error": 0,
    "max_start_size": 100,
}
SINGLE = RULES | {"sweeps": 1, "max_depth": 0, "max_visits": 0}
CHAINS = RULES | {"sweeps": 0, "max_depth": 4, "max_visits": 8}


def bin_cost(field, pixels, floor=FLOOR):
    n = len(pixels)
    if n == 0:
        return 0
    r = field.sn(pixels) / field.target
    a = 0 if n == 1 and r >= 1 else 4.5 if n >= 10 else 1
    b = 0 if n <= 2 else 0.35 if n <= 5 else 1
    penalty = 0.3 + 20 * (floor - r) if r < floor else 0
    return a * (r - 1) ** 2 + 0.04 * b * (field.inertia(pixels) - 1.2) - 0.003 + penalty


def cost(field, labels, floor=FLOOR):
    return sum(bin_cost(field, pixels, floor) for pixels in members(labels))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("size", "floor"), [(2, FLOOR), (7, 1), (14, FLOOR)])
def test_no_pass_raises_the_cost_or_breaks_a_bin(shape, model, size, floor):
    field = random_field(size, shape, model, size)
    bins = field.partition(field.rough_bins().labels, floor)
    free, costs = bins.labels < 0, [cost(field, bins.labels, floor)]
    for options in (SINGLE, CHAINS | {"only_short": True}, CHAINS, SINGLE):
        exchange(bins, **options)
        costs.append(cost(field, bins.labels, floor))
        assert not field.broken(bins.labels)
    field.assert_consistent(bins)
    assert np.array_equal(bins.labels < 0, free)
    assert (np.diff(costs) < 1e-6).all()
    assert costs[-1] < costs[0]


@pytest.mark.parametrize("size", [2, 5, 10])
def test_sweeps_end_where_no_single_trade_would_pay(size):
    field = random_field(0, (200,), size=size, holes=0)  # on a line, no trade can break a bin
    bins = field.rough_bins()
    for _ in range(30):
        exchange(bins, **SINGLE)
    least = cost(field, bins.labels)
    for p, q in zip(*field.links, strict=True):
        if bins.labels[p] != bins.labels[q]:
            labels = bins.labels.copy()
            labels[p] = labels[q]
            assert cost(field, labels) > least - 1e-6


@pytest.mark.parametrize(
    ("options", "sizes"),
    [
        ({}, [8, 8, 8, 8]),
        ({"max_depth": 0}, [7, 8, 8, 9]),
        ({"max_visits": 1}, [7, 8, 8, 9]),
        ({"min_error": 0.6}, [7, 8, 8, 9]),
        ({"max_start_size": 6}, [7, 8, 8, 9]),
        ({"only_short": True}, [7, 8, 8, 9]),
    ],
)
def test_a_chain_carries_a_pixel_through_bins_that_are_right(options, sizes):
    field = even_field((32,), 8)
    bins = field.partition(np.repeat(range(4), [7, 8, 8, 9]))
    exchange(bins, **CHAINS | options)
    assert bins.sums["n"].tolist() == sizes


def test_a_small_bin_that_is_bright_enough_splits():
    bins = even_field((2,), 1).partition(0)
    exchange(bins, **CHAINS)
    assert sorted(bins.labels) == [0, 1]
