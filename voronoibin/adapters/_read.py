"""`read_cube`: pick a reader for the source."""

from dataclasses import fields, replace
from typing import Any

from astropy.io import fits

from ._assemble import assemble, is_file
from ._cube import KINDS, Cube
from ._fits_file import MAX_GB, FitsFile, open_fits
from ._from_euro3d import euro3d_table, from_euro3d
from ._from_fits import from_fits, split_hdu
from ._from_objects import from_object
from ._request import Request


def read_cube(
    source: Any,
    *,
    variance: Any = None,
    sigma: Any = None,
    ivar: Any = None,
    mask: Any = None,
    mask_bits: Any = None,
    hdu: str | int | None = None,
    instrument: str | None = None,
    stokes: str | None = None,
    unit: Any = None,
    spectral_axis: Any = None,
    spectral_unit: Any = None,
    medium: str | None = None,
    wcs: Any = None,
    positions: Any = None,
    max_gb: float = MAX_GB,
) -> Cube:
    """Open a cube, without loading it.

    An instrument's standard product needs nothing but ``source``. Every keyword overrides what
    the input says. See :doc:`/instruments`.

    Parameters
    ----------
    source : path, HDUList, cube object or array
        A FITS file; a spectral-cube, NDData, specutils or mpdaf object; or a NumPy or Dask
        array of shape ``(channels, ny, nx)``, or ``(n, channels)`` with ``positions``.
    variance, sigma, ivar : str, path, array, cube or float, optional
        The uncertainty, as a variance, a standard deviation or an inverse variance; give at
        most one. It is an HDU name, a file (``"noise.fits"`` or ``"noise.fits[ERR]"``), a
        cube, a number, or an array shaped like the cube, a map or a spectrum. If there is
        none at all, the noise is estimated from each spectrum, with a warning.
    mask : str, path, array or False, optional
        Nonzero where data are **excluded**; shaped like an uncertainty. An HDU name replaces
        the file's usual mask, a file or an array adds to it, and False ignores it.
    mask_bits : int or sequence of int, optional
        The numbers of the bits of the mask that mean bad data, such as ``[3, 10]``.
    hdu : str or int, optional
        The HDU with the flux.
    instrument : str, optional
        Whose conventions to assume; ``"generic"`` for nobody's.
    stokes : str, optional
        The plane to take from a Stokes axis; ``"I"`` by default.
    unit : str or astropy.units.Unit, optional
        The unit of the flux. The numbers are not converted.
    spectral_axis : astropy.units.Quantity, optional
        The centre of each channel, or the first centre and the step.
    spectral_unit : str or astropy.units.Unit, optional
        The unit of the spectral axis. The numbers are not converted.
    medium : {"air", "vacuum"}, optional
        What the wavelengths are. They are not converted.
    wcs : astropy.wcs.WCS, optional
        The spatial axes and, for an array, perhaps the spectral one too.
    positions : array_like, optional
        The coordinates of row-stacked spectra, with shape ``(n, dimensions)``.
    max_gb : float, optional
        Refuse a file that claims more data than this, once unpacked.

    Returns
    -------
    Cube
        It refers to the input, which must stay in place while it is used.
    """
    arguments = dict(locals())
    request = make_request(arguments)
    given = [k for k, v in arguments.items() if k not in ("source", "max_gb") and v is not None]
    if isinstance(source, Cube):
        if given:
            raise ValueError(
                f"{given[0]}= cannot change a Cube; pass it to the read_cube call that made it"
            )
        return source
    if isinstance(source, fits.ImageHDU | fits.PrimaryHDU):
        source = fits.HDUList([fits.PrimaryHDU(source.data, source.header)])
    if not is_file(source):
        if only_fits := {"hdu", "instrument"}.intersection(given):
            raise ValueError(f"{min(only_fits)}= applies only to a FITS file; leave it out")
        return assemble(from_object(source, request), request)
    if not isinstance(source, fits.HDUList):
        source, key = split_hdu(source)
        request = replace(request, hdu=key if hdu is None else hdu)
    with open_fits(source, max_gb) as file:
        return cube_in_file(file, request)


def make_request(arguments: dict[str, Any]) -> Request:
    """Gather the keywords of `read_cube`."""
    kinds = [kind for kind in KINDS if arguments.get(kind) is not None]
    if len(kinds) > 1:
        raise ValueError(f"give only one kind of uncertainty, not {' and '.join(kinds)}")
    if kinds:
        arguments = arguments | {"kind": kinds[0], "uncertainty": arguments[kinds[0]]}
    return Request(**{f.name: arguments[f.name] for f in fields(Request) if f.name in arguments})


def cube_in_file(file: FitsFile, request: Request) -> Cube:
    """The cube in an open file."""
    table = euro3d_table(file)
    return assemble(
        from_fits(file, request) if table is None else from_euro3d(file, table, request), request
    )
