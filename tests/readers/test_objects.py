"""Other packages' cubes, and the traps in spectral-cube."""

import numpy as np
import pytest
from astropy import nddata
from astropy import units as u
from astropy.io import fits
from astropy.wcs import WCS
from helpers import AWAV, SKY, allow_warnings, hdu_list, noisy_cube, warns, write_cube

import voronoibin as vb

FLUX, VARIANCE = noisy_cube()
WAVE = (5000 + 2.0 * np.arange(60)) * u.AA
BAD = FLUX > 220
WORLD = WCS(fits.Header(SKY | AWAV))


def assert_standard(cube):
    flux, variance = (values.reshape(FLUX.shape) for values in cube.slab(0, 60))
    np.testing.assert_allclose(flux, np.where(BAD, np.nan, FLUX))
    np.testing.assert_allclose(variance, np.where(BAD, np.nan, VARIANCE), rtol=1e-6)
    assert u.allclose(cube.spectral_axis, WAVE, rtol=1e-12)
    assert cube.unit == u.Jy


@pytest.fixture(params=[False, True], ids=["numpy", "dask"])
def read(request):
    from spectral_cube import SpectralCube

    def read(cards=SKY | AWAV, data=FLUX, extra=(), **options):
        hdus = hdu_list({"PRIMARY": data}, {"BUNIT": "Jy"} | cards)
        return SpectralCube.read(fits.HDUList([hdus[0], *extra]), use_dask=request.param, **options)

    return read


def test_mask_counts_and_fill_value_does_not(read):
    source = read().with_mask(~BAD).with_fill_value(0)
    cube = vb.read_cube(source, variance=VARIANCE)
    assert_standard(cube)
    assert (cube.medium, cube.spectral_axis.unit) == ("air", u.AA)  # not turned into vacuum
    with pytest.raises(ValueError, match="holds no channel"):  # not the edge channel
        vb.signal_noise(cube, [6000, 6100])


def test_a_cube_without_a_mask():
    from spectral_cube import SpectralCube

    source = SpectralCube(np.where(BAD, np.nan, FLUX) * u.Jy, WORLD)
    assert source.mask is None
    assert_standard(
        vb.read_cube(source, sigma=SpectralCube(1000 * np.sqrt(VARIANCE) * u.mJy, WORLD))
    )
    with pytest.raises(ValueError, match="calls for 'Jy2'"):
        vb.read_cube(source, variance=SpectralCube(VARIANCE * u.K, WORLD))


def test_logarithmic_axis_is_read_once(read):
    binned = vb.bin_cube(
        read(SKY | AWAV | {"CTYPE3": "WAVE-LOG"}), 25, variance=VARIANCE, window=[5050, 5100]
    )
    assert u.allclose(binned.spectral_axis, 5000 * np.exp(np.arange(60) / 2500) * u.AA)
    assert u.allclose(binned.to_spectral_cube().spectral_axis, binned.spectral_axis)


@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning", "ignore:Could not parse")
def test_misread_headers_are_caught(read):
    no_unit = read({k: v for k, v in (SKY | AWAV).items() if k != "CUNIT3"})
    with pytest.raises(ValueError, match="lacks CUNIT3"):
        vb.read_cube(no_unit, variance=1)
    assert u.allclose(
        vb.read_cube(no_unit, variance=1, spectral_unit="Angstrom").spectral_axis, WAVE
    )
    mixed = SKY | AWAV | {"CD1_1": -1e-4, "CD2_2": 1e-4}
    with pytest.raises(ValueError, match="CDELT3 was ignored"):
        vb.read_cube(read(mixed), variance=1)
    with warns("by the FITS standard"):
        cube = vb.read_cube(hdu_list({"DATA": FLUX}, mixed), variance=1)
    assert u.allclose(cube.spectral_axis, WAVE)
    assert vb.read_cube(read(SKY | AWAV | {"BUNIT": "FLAM16"}), variance=1).unit == u.Unit(
        "1e-16 erg s-1 cm-2 AA-1"
    )


def test_huge_cubes_need_no_permission(read, monkeypatch):
    monkeypatch.setattr("spectral_cube.cube_utils.MEMORY_THRESHOLD", 10)
    source = read()
    assert source._is_huge
    assert vb.bin_cube(source, 25, variance=VARIANCE).binning.n_bins > 1
    assert not source.allow_huge_operations


def test_varying_resolution_stokes_and_reordered_cubes(read):
    from spectral_cube import StokesSpectralCube

    columns = [
        fits.Column(name, "E", unit, array=np.full(60, 1.0))
        for name, unit in (("BMAJ", "arcsec"), ("BMIN", "arcsec"), ("BPA", "deg"))
    ]
    varying = read(extra=[fits.BinTableHDU.from_columns(columns, name="BEAMS")])
    assert "VaryingResolution" in type(varying).__name__
    assert_standard(vb.read_cube(varying.with_mask(~BAD), variance=VARIANCE))
    masked = read().with_mask(~BAD)
    assert_standard(vb.read_cube(StokesSpectralCube({"I": masked, "Q": read()}), variance=VARIANCE))
    cards = {key[:-1] + "231"[int(key[-1]) - 1]: value for key, value in (SKY | AWAV).items()}
    assert_standard(
        vb.read_cube(read(cards, np.moveaxis(FLUX, 0, -1)), variance=VARIANCE, mask=BAD)
    )


@pytest.mark.parametrize(
    "uncertainty",
    [
        nddata.VarianceUncertainty(VARIANCE),
        nddata.StdDevUncertainty(1000 * np.sqrt(VARIANCE), unit="mJy"),
        nddata.InverseVariance(1 / VARIANCE),
    ],
)
@pytest.mark.parametrize("kind", [nddata.NDData, nddata.CCDData])
def test_nddata(kind, uncertainty):
    cube = vb.read_cube(kind(FLUX, unit="Jy", mask=BAD, wcs=WORLD, uncertainty=uncertainty))
    assert_standard(cube)
    np.testing.assert_allclose(cube.wcs.pixel_to_world_values(1, 2), [30, -20])


def test_an_uncertainty_of_unknown_kind():
    with pytest.raises(ValueError, match="unknown kind"):
        vb.read_cube(nddata.NDData(FLUX, uncertainty=nddata.UnknownUncertainty(VARIANCE)))


def test_specutils():
    specutils = pytest.importorskip("specutils")
    kind = getattr(specutils, "Spectrum", None) or specutils.Spectrum1D
    flux, variance, bad = (np.moveaxis(values, 0, -1) for values in (FLUX, VARIANCE, BAD))
    assert_standard(
        vb.read_cube(
            kind(flux * u.Jy, WAVE, mask=bad, uncertainty=nddata.VarianceUncertainty(variance))
        )
    )
    rows = kind(flux.reshape(-1, 60) * u.Jy, WAVE, mask=bad.reshape(-1, 60))
    assert_standard(vb.read_cube(rows, variance=variance.reshape(-1, 60), positions=np.arange(180)))


@pytest.mark.filterwarnings("ignore")
def test_mpdaf(tmp_path):
    mpdaf = pytest.importorskip("mpdaf.obj")
    source = mpdaf.Cube(write_cube(tmp_path / "a.fits", cards=SKY | AWAV | {"BUNIT": "Jy"}))
    source.mask = BAD
    cube = vb.read_cube(source)
    assert_standard(cube)
    assert cube.medium == "air"
    np.testing.assert_allclose(cube.wcs.pixel_to_world_values(1, 2), [30, -20])


@allow_warnings
def test_row_stacked_arrays_give_what_the_cube_does():
    xy = np.indices(FLUX.shape[1:])[::-1].reshape(2, -1).T
    order = np.random.default_rng(0).permutation(180)
    flux, variance = (values.reshape(60, -1).T[order] for values in (FLUX, VARIANCE))
    rows = vb.bin_cube(flux, 25, variance=variance, positions=xy[order], mask=order == 7)
    cube = vb.bin_cube(FLUX, 25, variance=VARIANCE, mask=np.arange(180).reshape(12, 15) == 7)
    assert np.array_equal(rows.binning.labels, cube.binning.labels.ravel()[order])
    np.testing.assert_allclose(rows.flux, cube.flux)


def test_sliced_and_relabelled_nddata():
    whole = nddata.NDDataRef(
        FLUX, unit="Jy", wcs=WORLD, uncertainty=nddata.VarianceUncertainty(VARIANCE)
    )
    cube = vb.read_cube(whole[5:, 2:, 1:], unit="mJy")
    assert u.allclose(cube.spectral_axis, WAVE[5:])
    np.testing.assert_allclose(cube.wcs.pixel_to_world_values(0, 0), [30, -20])
    np.testing.assert_array_equal(cube.slab(0, 55)[1], VARIANCE[5:, 2:, 1:])
