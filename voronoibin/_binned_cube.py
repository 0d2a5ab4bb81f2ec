"""`BinnedCube`: binned spectra, with the ways to save and pass them on."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from ._typing import FilePath
from .coadder._handover import FitInput, fit_input, to_specutils
from .coadder._paint import to_spectral_cube
from .coadder._rebin import log_rebin
from .coadder._spectra import Spectra
from .io._binning_hdus import sky_columns
from .io._export import export
from .io._output import read_spectra, write_spectra
from .io._sky_files import write_maps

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
    sn_measured : numpy.ndarray
        For each bin, ``binning.sn`` with the stated noise replaced by the scatter of the bin's
        own spectrum in the window. Real lines add to that scatter at high S/N.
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
        table.add_column(self.sn_measured, name="sn_measured", index=2)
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

    def log_rebin(self, velscale: Any, *, redshift: float = 0.0) -> "BinnedCube":
        """Resample to a logarithmic grid of wavelengths, conserving flux.

        The flux stays a density in the same unit. A new channel that overlaps a gap is NaN.
        Resampling correlates adjacent channels; the variance includes that, so that the formal
        errors of a fit are right while its reduced χ² falls below 1. See :doc:`/fitting`.

        Parameters
        ----------
        velscale : float or astropy.units.Quantity
            The width of a channel, in km/s: ``c`` times the step in ln(λ).
        redshift : float, optional
            Divide the wavelengths by ``1 + redshift``. Flux values are not changed.

        Returns
        -------
        BinnedCube
            A new result, with the same binning.
        """
        return log_rebin(self, velscale, redshift)

    def fit_input(self, index: int) -> FitInput:
        """Get one bin's spectrum in the form that pPXF takes. The grid must be logarithmic.

        Parameters
        ----------
        index : int
            The bin.

        Returns
        -------
        FitInput
            ``flux``, ``noise``, ``goodpixels``, ``wavelength`` and ``velscale``.
        """
        return fit_input(self, index)

    def to_specutils(self) -> Any:
        """Convert to a specutils spectrum, with its uncertainty and a mask of the gaps.

        Returns
        -------
        specutils.Spectrum
            With shape ``(n_bins, n_channels)``.
        """
        return to_specutils(self)

    def write_maps(
        self, path: FilePath, values: Any, *, interpolate: bool = False, overwrite: bool = False
    ) -> None:
        """Write per-bin results, such as velocities, as FITS images with the cube's WCS.

        Parameters
        ----------
        path : path-like
            The file.
        values : array_like, dict or table
            One value for each bin, for the primary HDU; or several such by name, for an
            extension each. Quantities keep their units.
        interpolate : bool, optional
            Interpolate between the centroids, in place of flat bins.
        overwrite : bool, optional
            Replace an existing file.
        """
        write_maps(self, path, values, interpolate, overwrite)

    def export(
        self, format: str, path: FilePath, *, overwrite: bool = False, **options: Any
    ) -> list[Path]:
        """Write the result for another tool; see :doc:`/fitting`.

        Parameters
        ----------
        format : {"ngist", "dynamite", "ds9", "cube"}
            nGIST's input files, DYNAMITE's aperture and bins, DS9 polygons, or a FITS cube in
            which each spaxel holds the mean spectrum of its bin, written plane by plane.
        path : path-like
            For nGIST, the start of the names, as ``folder/RUN_ID``; for DYNAMITE, a folder;
            otherwise a file.
        overwrite : bool, optional
            Replace existing files.
        **options
            nGIST needs ``velscale``, and takes ``redshift`` (by default that of the window).
            DYNAMITE needs ``position_angle``. Both take ``centre``, as (x, y) in pixels from 0
            (by default the brightest spaxel), and ``pixel_size`` in arcseconds.

        Returns
        -------
        list of pathlib.Path
            The files written.
        """
        return export(self, format, path, overwrite, **options)
