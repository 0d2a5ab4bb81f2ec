"""The experiments of Cappellari & Copin (2003); docs/paper.rst explains the tolerances."""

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
    ("name", "published", "tolerance"),
    [
        ("Monte Carlo", 26, 3),
        ("CVT, finer grid", 3, 3),
        ("Same generators, real grid", 14, 3),
        ("Section 5.1", 6, 1),
    ],
)
def test_scatter(results, name, published, tolerance):
    assert paper.scatter(results[name]) == pytest.approx(published, abs=tolerance)


def test_quadtree_spreads_by_a_factor_of_two(results):
    assert paper.quadtree_spread(results["Quadtree"]) == pytest.approx(2, abs=0.15)


def test_area_goes_as_the_inverse_root_of_the_density(results):
    assert paper.area_slope(results["CVT, finer grid"]) == pytest.approx(-0.5, abs=0.02)


def test_number_of_bins(results):
    assert results["Section 5.1"].n_bins == pytest.approx(335, rel=0.12)
    assert results["Section 5.1, fraction 0.99"].n_bins == pytest.approx(335, rel=0.03)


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
