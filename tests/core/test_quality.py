"""The quality of the default method, scored from its labels alone."""

import codes
import fields
import pytest
from helpers import assert_connected_partition, galaxy, plain_sn, warns
from score import score

import voronoibin as vb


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


def test_the_deep_pass_of_large_fields_evens_out_the_sn(monkeypatch):
    signal, noise = galaxy((150, 150), scale=0.3)
    monkeypatch.setattr("voronoibin.core.methods.refined._trading._SMALL_FIELD", 0)
    deep = vb.bin_image(signal, noise, 45)
    monkeypatch.setattr("voronoibin.core.methods.refined._trading._VAST_FIELD", 0)
    assert_connected_partition(deep)
    assert deep.scatter < vb.bin_image(signal, noise, 45).scatter


def test_the_floor_is_kept_even_if_no_trade_can_raise_a_bin(monkeypatch):
    signal, noise = galaxy((60, 60))
    for module in "_growth", "_refined":
        monkeypatch.setattr(f"voronoibin.core.methods.refined.{module}.hold_floor", lambda *_: None)
    monkeypatch.setattr("voronoibin.core.methods.refined._growth.trade", lambda _: None)
    with warns("have the label -1"):
        binning = vb.bin_image(signal, noise, min_sn=60)
    assert plain_sn(binning.labels, signal, noise).min() >= 60
