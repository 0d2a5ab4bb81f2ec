"""The experiments of Cappellari & Copin (2003), as docs/paper.rst describes them.

An agreement is centred on the paper's value. A regression bound is a narrow range around our own,
for a result that differs from the paper's: it detects a change, and is no evidence of agreement.
"""

import codes
import fields
import paper
import pytest
from score import score

pytest.importorskip("powerbin", reason="NGC 2273 is read from an installed powerbin")


@pytest.fixture(scope="module")
def results():
    return paper.experiments()


@pytest.mark.parametrize(
    ("name", "published"), [("Monte Carlo", 26), ("Same generators, real grid", 14)]
)
def test_scatter_agrees_with_the_paper(results, name, published):
    assert paper.scatter(results[name]) == pytest.approx(published, abs=3)


def test_quadtree_spreads_by_a_factor_of_two(results):
    assert paper.quadtree_spread(results["Quadtree"]) == pytest.approx(2, abs=0.15)


def test_area_goes_as_the_inverse_root_of_the_density(results):
    assert paper.area_slope(results["CVT, finer grid"]) == pytest.approx(-0.5, abs=0.02)


@pytest.mark.parametrize(
    ("name", "low", "high"),
    [
        ("CVT, finer grid", 5.7, 6.0),  # ours is 5.9, and the paper's about 3
        ("Section 5.1", 6.8, 7.0),  # ours is 6.9, and the paper's about 6
    ],
)
def test_regression_bound_on_our_own_scatter(results, name, low, high):
    assert low <= paper.scatter(results[name]) <= high


@pytest.mark.parametrize(
    ("name", "low", "high"),
    [
        ("Section 5.1", 372, 375),  # ours is 375, and the paper's 335
        ("Section 5.1, fraction 0.99", 337, 343),  # ours is 340; the setting is not the paper's
    ],
)
def test_regression_bound_on_our_own_number_of_bins(results, name, low, high):
    assert low <= results[name].n_bins <= high


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("method", "peer"), [("cvt", "vorbin-cvt"), ("wvt", "vorbin"), ("power", "powerbin")]
)
def test_as_good_as_the_authors_codes(method, peer):
    pytest.importorskip("vorbin")
    field = fields.ngc2273()
    ours, theirs = (score(field, codes.CODES[name](field)) for name in (method, peer))
    assert ours.bins == pytest.approx(theirs.bins, rel=0.03)
    assert ours.scatter <= theirs.scatter + 0.5
