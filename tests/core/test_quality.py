"""The quality of the default method, scored from its labels alone."""

import codes
import fields
import pytest
from score import score


@pytest.mark.parametrize("name", fields.MOCKS)
def test_better_than_powerbin(name):
    pytest.importorskip("powerbin")
    field = fields.MOCKS[name](100, seed=2)
    ours, peer = (
        score(field, codes.timed(code, field, 1e-9)[0]) for code in (codes.ours, codes.powerbin)
    )
    assert ours.scatter <= 0.87 * peer.scatter
    assert ours.scatter10 <= 0.35 * peer.scatter10
    assert ours.inertia <= peer.inertia + 0.025


@pytest.mark.parametrize("name", fields.MOCKS)
def test_bins_are_whole_convex_and_near_the_target(name):
    field = fields.MOCKS[name](200)
    result = score(field, codes.ours(field))
    assert (result.split, result.unbinned) == (0, 0)
    assert result.dents <= 1
    assert result.worst >= 0.8
    assert result.scatter10 < 1.3


@pytest.mark.parametrize(
    ("name", "least"),
    [
        ("poisson", 1770),
        ("sky", 159),
        ("spiral", 1305),
        ("masked", 660),
        ("correlated", 1726),
        ("xray", 136),
    ],
)
def test_the_floor_wastes_little(name, least):
    field = fields.MOCKS[name](200)
    result = score(field, codes.floor(field))
    assert (result.below, result.split, result.unbinned) == (0, 0, 0)
    assert result.dents <= 1.5
    assert result.bins >= least
