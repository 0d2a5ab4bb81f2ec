"""A mock galaxy whose spectra and kinematics are known."""

from dataclasses import dataclass

import numpy as np
from astropy import units as u
from astropy.io import fits

from .._utils._arrays import LIGHT_SPEED
from .._utils._typing import Array

_SPAXEL = 0.2  # arcsec
_LINE_WIDTH = 60.0  # km/s, of the template's lines
_MAJOR_AXIS_ANGLE = 0.45  # radians anticlockwise from x
_AXIS_RATIO = 0.6  # minor over major
_SKY = 60  # the flux of the subtracted sky, whose photon noise remains
# Rest wavelength in air and depth: H beta, the Mg b triplet, and iron lines.
_LINES = np.array([
    (4861.3, 0.45), (4891.5, 0.2), (4920.5, 0.25), (4957.6, 0.25), (5015.0, 0.2), (5041.8, 0.25),
    (5079.7, 0.2), (5139.5, 0.2), (5167.3, 0.45), (5172.7, 0.5), (5183.6, 0.55), (5208.4, 0.35),
    (5227.2, 0.25), (5269.5, 0.45), (5328.0, 0.35), (5371.5, 0.25), (5405.8, 0.25),
    (5429.7, 0.2), (5446.9, 0.2),
])  # fmt: skip


def _spectrum(wavelength: Array, velocity: Array | float, dispersion: Array | float) -> Array:
    """Gaussian lines on a flat continuum, convolved exactly with a Gaussian LOSVD."""
    width = np.hypot(_LINE_WIDTH, dispersion)
    flux = np.ones(np.broadcast_shapes(np.shape(wavelength), np.shape(width)))
    for centre, depth in _LINES:
        offset = LIGHT_SPEED * np.log(wavelength / centre) - velocity
        flux -= depth * _LINE_WIDTH / width * np.exp(-0.5 * np.minimum((offset / width) ** 2, 200))
    return flux


@dataclass(frozen=True, eq=False, repr=False)
class MockGalaxy:
    """A mock cube, and the truth behind it. `mock_galaxy` makes one.

    Attributes
    ----------
    hdus : astropy.io.fits.HDUList
        The cube, with DATA and STAT as MUSE has them. Pass it to `bin_cube`, or write it out.
    model : numpy.ndarray
        The flux without noise, with shape ``(channels, ny, nx)``.
    wavelength : astropy.units.Quantity
        The centre of each channel.
    brightness : numpy.ndarray
        The map of the continuum.
    velocity, dispersion : numpy.ndarray
        Maps of the Gaussian LOSVD, in km/s. The velocity is ``c`` times the shift in ln(λ).
    """

    hdus: fits.HDUList
    model: Array
    wavelength: u.Quantity
    brightness: Array
    velocity: Array
    dispersion: Array

    def __repr__(self) -> str:
        return f"<MockGalaxy: shape {self.model.shape}>"

    @staticmethod
    def template(wavelength: u.Quantity | Array) -> Array:
        """Return the spectrum of the mock's stars, at rest and unbroadened.

        Parameters
        ----------
        wavelength : astropy.units.Quantity or array_like
            Plain numbers are Angstroms.

        Returns
        -------
        numpy.ndarray
            The flux, with a continuum of 1.

        Examples
        --------
        >>> import numpy as np, voronoibin as vb
        >>> vb.MockGalaxy.template(np.arange(5100, 5200)).shape
        (100,)
        """
        return _spectrum(u.Quantity(wavelength, u.AA).value, 0.0, 0.0)


def mock_galaxy(
    shape: tuple[int, int] = (56, 72), *, peak_sn: float = 60.0, blur: float = 0.0, seed: int = 0
) -> MockGalaxy:
    """Make a cube of an inclined, rotating disc galaxy with absorption lines.

    It runs from 4800 to 5550 Å in steps of 1.25 Å, with the noise of the galaxy and of a sky.

    Parameters
    ----------
    shape : tuple of int, optional
        ``(ny, nx)``. The galaxy is scaled to fill it.
    peak_sn : float, optional
        The S/N per channel of the continuum at the centre.
    blur : float, optional
        Correlate the noise by smoothing it with a Gaussian of this sigma, in spaxels. The
        variance of each voxel stays true.
    seed : int, optional
        For the noise.

    Returns
    -------
    MockGalaxy
        The cube, its noiseless model and its kinematics.

    Examples
    --------
    >>> import voronoibin as vb
    >>> vb.read_cube(vb.mock_galaxy((12, 16)).hdus).shape[1:]
    (12, 16)
    """
    if len(shape) != 2 or min(shape) < 1 or not peak_sn > 0 or not blur >= 0:
        raise ValueError(
            "shape must be two positive lengths, peak_sn positive and blur not negative, but they "
            f"are {shape}, {peak_sn} and {blur}"
        )
    y, x = (
        (index - (n - 1) / 2) / max(shape)
        for index, n in zip(np.indices(shape), shape, strict=True)
    )
    turned = (x + 1j * y) * np.exp(-1j * _MAJOR_AXIS_ANGLE)
    radius = np.hypot(turned.real, turned.imag / _AXIS_RATIO)
    brightness = 400 * (0.5 * np.exp(-radius / 0.26) + np.exp(-radius / 0.04))
    velocity = 180 * turned.real / np.hypot(radius, 0.09)
    dispersion = 90 + 110 * np.exp(-radius / 0.14)
    wavelength = 4800 + 1.25 * np.arange(601)
    model = brightness * _spectrum(wavelength[:, None, None], velocity, dispersion)
    variance = (model + _SKY) * brightness.max() ** 2 / (brightness.max() + _SKY) / peak_sn**2
    noise = np.random.default_rng(seed).standard_normal(model.shape)
    if blur:
        from scipy.ndimage import gaussian_filter

        spike = np.zeros(shape)
        spike[0, 0] = 1
        noise = gaussian_filter(noise, (0, blur, blur), mode="wrap")
        noise /= np.linalg.norm(gaussian_filter(spike, blur, mode="wrap"))
    unit = "10**-20 erg Angstrom-1 s-1 cm-2"
    header = fits.Header({
        "CTYPE1": "RA---TAN", "CUNIT1": "deg", "CRPIX1": (shape[1] + 1) / 2, "CRVAL1": 150.0,
        "CTYPE2": "DEC--TAN", "CUNIT2": "deg", "CRPIX2": (shape[0] + 1) / 2, "CRVAL2": 2.0,
        "CTYPE3": "AWAV", "CUNIT3": "Angstrom", "CRPIX3": 1.0, "CRVAL3": 4800.0,
        "CDELT1": -_SPAXEL / 3600, "CDELT2": _SPAXEL / 3600, "CDELT3": 1.25, "BUNIT": unit,
    })  # fmt: skip
    data = fits.ImageHDU((model + np.sqrt(variance) * noise).astype("f4"), header, "DATA")
    stat = fits.ImageHDU(variance.astype("f4"), header, "STAT")
    stat.header["BUNIT"] = (u.Unit(unit) ** 2).to_string("fits")
    primary = fits.PrimaryHDU(header=fits.Header({"OBJECT": "voronoibin mock galaxy"}))
    hdus = fits.HDUList([primary, data, stat])
    return MockGalaxy(hdus, model, wavelength * u.AA, brightness, velocity, dispersion)
