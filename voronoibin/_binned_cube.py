"""`BinnedCube`: binned spectra, with the ways to save and pass them on."""

from typing import TYPE_CHECKING, Any

from ._typing import FilePath
from .coadder._paint import to_spectral_cube
from .coadder._spectra import Spectra
from .io._binning_hdus import sky_columns
from .io._output import read_spectra, write_spectra

if TYPE_CHECKING:
    from astropy.table import QTable


class BinnedCube(Spectra):
    """One spectrum for each bin. `bin_cube`, `coadd` and `BinnedCube.read` make one.

    Attributes
    ----------
    binning : Binning
        Which spaxels are in which bin.
    flux, variance : astropy.units.Quantity
        Shape ``(n_bins, n_channels)``; NaN where a bin has no data.
    coverage : numpy.ndarray
        The same shape: the share of the bin's signal that had valid data. Where it is under 1,
        the flux was divided by it and the variance by its square.
    noise_factor : numpy.ndarray
        For each bin, the factor by which correlated noise raised the error; 1 without a model.
    combine : str
        ``"sum"`` or ``"mean"``.
    unit_text : str
        The flux unit as the input wrote it, if it was not understood.
    meta : dict
        The input, and the options with which it was read and measured.
    """

    @classmethod
    def _of(cls, spectra: Spectra) -> "BinnedCube":
        return cls(**{name: getattr(spectra, name) for name in Spectra.__dataclass_fields__})

    def __repr__(self) -> str:
        return f"<BinnedCube: {self.binning.n_bins} bins, {self._axis}>"

    @property
    def table(self) -> "QTable":
        """A new table with a row for each bin: `Binning.table`, and what the cube adds to it."""
        from astropy import units as u

        table = self.binning.table
        for name, values in sky_columns(self.binning, self._sky).items():
            table[name] = values * u.deg
        table["noise_factor"] = self.noise_factor
        return table

    def write(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Save everything to one FITS file; see :doc:`/output`.

        Parameters
        ----------
        path : path-like
            The file appears whole or not at all.
        overwrite : bool, optional
            Replace an existing file. The input cube is never replaced.
        """
        write_spectra(self, path, overwrite)

    @classmethod
    def read(cls, path: FilePath) -> "BinnedCube":
        """Load a file made by `write` or by ``voronoibin bin``.

        Parameters
        ----------
        path : path-like
            The file.

        Returns
        -------
        BinnedCube
            As it was saved.
        """
        return cls._of(read_spectra(path))

    def to_spectral_cube(self, quantity: str = "flux", *, lazy: bool = False) -> Any:
        """Paint the spectra back onto the sky.

        Each spaxel holds the *mean* spectrum of its bin, so large bins do not look bright.

        Parameters
        ----------
        quantity : {"flux", "variance"}, optional
            The mean spectrum, or its variance.
        lazy : bool, optional
            Return a Dask-backed cube, which takes no more memory than the spectra.

        Returns
        -------
        spectral_cube.SpectralCube
            On the input's WCS; NaN outside the bins.
        """
        return to_spectral_cube(self, quantity, lazy)
