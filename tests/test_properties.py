"""What the public functions promise, on fields and options that hypothesis draws."""

from dataclasses import dataclass

import numpy as np
import pytest
from astropy import units as u
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from scipy import ndimage, sparse

import voronoibin as vb

pytestmark = pytest.mark.filterwarnings("ignore::voronoibin.VoronoibinWarning")

METHODS = ["refined", "cvt", "accretion", "lloyd", "quadtree", "wvt", "power"]
NEIGHBOUR_CORRELATION = 0.2
weightings = st.sampled_from(["uniform", "optimal"])
covariances = st.sampled_from([None, "law", "matrix"])


def examples(n):
    return settings(max_examples=n, derandomize=True, database=None, deadline=None)


@dataclass
class Field:
    signal: np.ndarray
    noise: np.ndarray
    mask: np.ndarray
    target: float

    def correlation(self):
        sites = np.argwhere(np.ones_like(self.mask))
        distance = abs(sites[:, None] - sites).sum(axis=2)
        return np.select([distance == 0, distance == 1], [1, NEIGHBOUR_CORRELATION])

    def covariance(self, kind):
        if kind == "matrix":
            return sparse.csr_array(self.correlation())
        return vb.LogCovariance(0.5, cap=20) if kind == "law" else None

    def regions(self):
        y, x = np.indices(self.mask.shape)
        return (x + 2 * y) // 11

    def bin(self, covariance=None, **options):
        """Bin the field. An example in which the target is out of reach does not count."""
        options |= {"mask": self.mask, "covariance": self.covariance(covariance)}
        try:
            return vb.bin_image(self.signal, self.noise, **options)
        except ValueError as error:
            if "reaches an S/N" in str(error) or "makes no bin" in str(error):
                reject()
            raise

    def sn(self, binning, covariance):
        """Equation 2 of Cappellari & Copin (2003), with weights and correlated noise."""
        labels = binning.labels
        rho = self.correlation() if covariance == "matrix" else np.eye(labels.size)
        result = []
        for label in range(labels.max() + 1):
            i = np.flatnonzero(labels == label)
            signal, noise = binning.weights.flat[i] * (self.signal.flat[i], self.noise.flat[i])
            factor = 1 + 0.5 * np.log10(min(len(i), 20)) if covariance == "law" else 1
            result.append(signal.sum() / np.sqrt(noise @ rho[np.ix_(i, i)] @ noise) / factor)
        return np.array(result)


@st.composite
def fields(draw):
    """A source in uneven noise, on any scale of flux, perhaps noisy and perhaps with holes."""
    shape = draw(st.integers(1, 22)), draw(st.integers(2, 22))
    rng = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    y, x = np.indices(shape) - rng.uniform(0, shape)[:, None, None]
    truth = draw(st.floats(20, 500)) * np.exp(-np.hypot(x, y) / draw(st.floats(1.5, 12)))
    noise = np.sqrt(truth + 4) * rng.uniform(0.8, 1.25, shape)
    signal = truth + draw(st.sampled_from([0, 0.1, 1])) * rng.normal(0, noise)
    mask = rng.random(shape) < draw(st.sampled_from([0, 0.1, 0.35]))
    mask.flat[truth.argmax()] = False
    whole = np.linalg.norm((truth / noise)[~mask])
    scale = draw(st.sampled_from([1, 1e-20, 1e12]))
    return Field(scale * signal, scale * noise, mask, whole * draw(st.floats(0.05, 0.5)))


def assert_partition(binning, field):
    labels = binning.labels
    assert (labels[field.mask] == -1).all()
    assert np.array_equal(np.unique(labels[labels != -1]), np.arange(binning.n_bins))
    assert np.array_equal(binning.n_pixels, np.bincount(labels[labels >= 0]))
    assert sum(binning.excluded.values()) == (labels < 0).sum()


def assert_connected(labels, segments):
    for label in range(labels.max() + 1):
        assert ndimage.label(labels == label)[1] == 1
        assert segments is None or np.ptp(segments[labels == label]) == 0


@examples(100)
@given(fields(), weightings, covariances, st.booleans())
def test_default_bins_tile_the_field_in_one_piece_each(field, weighting, covariance, segmented):
    segments = field.regions() if segmented else None
    binning = field.bin(covariance, target_sn=field.target, weighting=weighting, segments=segments)
    assert_partition(binning, field)
    assert np.array_equal(binning.labels < 0, field.mask)
    assert_connected(binning.labels, segments)


@examples(150)
@given(fields(), st.sampled_from(METHODS), weightings, covariances)
def test_every_method_reports_the_sn_that_numpy_finds(field, method, weighting, covariance):
    covariance = None if method == "lloyd" else covariance
    binning = field.bin(covariance, target_sn=field.target, method=method, weighting=weighting)
    assert_partition(binning, field)
    sn = field.sn(binning, covariance)
    np.testing.assert_allclose(binning.sn, sn, rtol=1e-9, atol=1e-9)
    if "smooth" not in binning.options:  # otherwise the flags refer to the smoothed map
        assert binning.short[binning.sn < 0.8 * field.target].all()


@examples(150)
@given(
    fields(), weightings, covariances, st.booleans(), st.none() | st.floats(1, 2),
    st.sampled_from([{}, {"min_pixel_sn": 1}, {"isophote_sn": 1}, {"spaxel_size": (1, 2)}]),
)  # fmt: skip
def test_the_floor_holds_under_any_options(field, weighting, covariance, segmented, above, more):
    segments = field.regions() if segmented else None
    binning = field.bin(
        covariance,
        min_sn=field.target,
        target_sn=above and above * field.target,
        weighting=weighting,
        segments=segments,
        **more,
    )
    assert_partition(binning, field)
    assert_connected(binning.labels, segments)
    assert binning.sn.min() >= field.target
    assert field.sn(binning, covariance).min() > field.target * (1 - 1e-12)


def cube_of(field, dtype):
    """Flux and variance whose means over the channels are the field's maps."""
    spectrum = np.linspace(0.5, 1.5, 6)[:, None, None]
    flux, variance = (spectrum * field.signal).astype(dtype), spectrum * field.noise**2
    axis = np.arange(5000, 5006) * u.AA
    return flux.astype(float), variance, vb.read_cube(flux, variance=variance, spectral_axis=axis)


@examples(60)
@given(fields(), weightings, st.sampled_from(["<f4", ">f4", "<f8", ">f8"]), st.integers(1, 3))
def test_coadding_conserves_flux(field, weighting, dtype, threads):
    binning = field.bin(target_sn=field.target, weighting=weighting)
    flux, variance, cube = cube_of(field, dtype)
    binned = vb.coadd(cube, binning, threads=threads)
    for label in range(binning.n_bins):
        own = binning.labels == label
        weight, rounding = binning.weights[own], 1e-6 * abs(flux[:, own]).sum()
        np.testing.assert_allclose(binned.flux.value[label], flux[:, own] @ weight, atol=rounding)
        np.testing.assert_allclose(binned.variance.value[label], variance[:, own] @ weight**2)
        if weighting == "uniform" or min(field.signal[own].sum(), field.signal[own] @ weight) > 0:
            np.testing.assert_allclose(binned.flux.value[label], flux[:, own].sum(1), atol=rounding)


def assert_same_binning(found, expected):
    for name in ("labels", "weights", "signal", "noise", "sn", "flags", "centroids", "n_pixels"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name), err_msg=name)
    assert found.target_sn == expected.target_sn
    assert found.excluded == expected.excluded
    assert type(found.covariance) is type(expected.covariance)


@examples(25)
@given(fields(), st.sampled_from(METHODS), weightings, covariances)
def test_files_give_back_what_was_written(tmp_path_factory, field, method, weighting, covariance):
    covariance = None if method == "lloyd" else covariance
    binning = field.bin(covariance, target_sn=field.target, method=method, weighting=weighting)
    folder = tmp_path_factory.mktemp("round_trip")
    vb.write_binning(folder / "bins.fits", binning)
    assert_same_binning(vb.read_binning(folder / "bins.fits"), binning)

    binned = vb.coadd(cube_of(field, "f8")[2], binning)
    binned.write(folder / "spectra.fits")
    loaded = vb.BinnedCube.read(folder / "spectra.fits")
    assert_same_binning(loaded.binning, binning)
    for name in ("flux", "variance", "coverage", "noise_factor", "spectral_axis"):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(binned, name), err_msg=name)
