"""`BinnedCube`: binned spectra, with the ways to save them and pass them on."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from astropy import units as u
from numpy.typing import ArrayLike

from .._options._table import ExportOptions, FormatName, Painted
from .._utils._html import html_summary
from .._utils._typing import FilePath
from ..core.binning._per_bin import PerBin, joined
from ..cube._beam import beam_object
from ..cube._lines import cube_lines
from ..io._output import read_spectra
from ..io._result_file import write_spectra
from ..io.exports._export import export_result
from ..io.exports._objects import to_projection, to_spectral_cube, to_specutils
from ..io.exports._sky_files import write_maps
from ..plotting._summary import summary_lines
from ..plotting.page._page import Page, view
from ..result._binned_spectra import BinnedSpectra

if TYPE_CHECKING:
    from radio_beam import Beam, Beams
    from spectral_cube import Projection, SpectralCube
    from specutils import Spectrum


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BinnedCube(BinnedSpectra):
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
        own spectrum in the window. Bins in which it is far lower have the flag
        `BinFlag.NOISY`. It is NaN for a spectrum without noise.
    sky_residual : astropy.units.Quantity or None
        The additive spectrum that the field shares, per spaxel and at its middle, with shape
        ``(n_channels,)``. It is still in ``flux`` unless it was asked to be subtracted. It is 0
        where none is seen, and None if the field cannot show one; see :doc:`/noise`.
    lsf : astropy.units.Quantity or None
        The FWHM of each bin's line-spread function, with the shape of ``flux``; None if the input
        had none. It is that of the spaxels, combined as by `average` with ``quadrature=True``.
    velocity_map : astropy.units.Quantity or None
        The velocity of each spaxel by which the spectra were aligned; NaN where nothing was
        shifted, and None without ``align``. See :doc:`/aligning`.
    combine : str
        ``"sum"`` or ``"mean"``.
    unit_text : str
        The flux unit as the input wrote it, if it was not understood.
    meta : dict
        The input, its descriptive cards such as ``OBJECT``, and the options with which it was read
        and measured. What you add is saved too, and goes into the headers of exports. It is for
        people: no calculation reads it.

    Notes
    -----
    ``print(binned)`` gives the summary and the cautions that ``voronoibin bin`` prints.
    ``len(binned)`` is the number of bins. Indexing by a slice, a boolean array or bin numbers, as
    in ``binned[~binned.binning.short]``, gives a new result with only those bins. They are numbered
    from 0, and `Binning.original_bins` has their first numbers.
    """

    def __str__(self) -> str:
        lines, cautions = self._summary()
        rows = [*lines.items(), *(("Caution", text) for text in dict.fromkeys(cautions))]
        return "\n".join(f"{name + ':':13}{text}" for name, text in rows if text)

    def _repr_html_(self) -> str:
        return html_summary("BinnedCube", *self._summary())

    def _summary(self) -> tuple[dict[str, str], tuple[str, ...]]:
        """The command's lines, after some on the input; and its warnings and cautions."""
        lines = cube_lines(self.meta, self.coordinates, self.flux.unit, self.unit_text)
        lines |= summary_lines(self)
        return lines, (*self.provenance.warnings, lines.pop("Caution", ""))

    @property
    def beam(self) -> "Beam | Beams | None":
        """The input's `radio_beam.Beam`; `radio_beam.Beams` if each channel has one; or None."""
        return beam_object(self.coordinates.sky, self.coordinates.beams)

    def write(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Save everything to one FITS file; see :doc:`/output`.

        Parameters
        ----------
        path : path-like
            The file appears whole or not at all.
        overwrite : bool, optional
            Replace an existing file. The input cube is never replaced.

        Examples
        --------
        >>> from tempfile import TemporaryDirectory
        >>> import voronoibin as vb
        >>> binned = vb.bin_cube(vb.mock_galaxy((12, 16)).hdus, n_bins=4)
        >>> with TemporaryDirectory() as folder:
        ...     binned.write(f"{folder}/binned.fits")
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

        Examples
        --------
        >>> from tempfile import TemporaryDirectory
        >>> import voronoibin as vb
        >>> binned = vb.bin_cube(vb.mock_galaxy((12, 16)).hdus, n_bins=4)
        >>> with TemporaryDirectory() as folder:
        ...     binned.write(f"{folder}/binned.fits")
        ...     len(vb.BinnedCube.read(f"{folder}/binned.fits"))
        4
        """
        return read_spectra(path, cls)

    def to_spectral_cube(self, quantity: Painted = "flux", *, lazy: bool = False) -> "SpectralCube":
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

        Examples
        --------
        >>> import voronoibin as vb
        >>> binned = vb.bin_cube(vb.mock_galaxy((12, 16)).hdus, n_bins=4)
        >>> binned.to_spectral_cube().shape[1:]
        (12, 16)
        """
        return to_spectral_cube(self, quantity, lazy)

    def to_projection(self, values: ArrayLike) -> "Projection":
        """Paint a value for each bin onto the sky, as a map like a cube's moments.

        Parameters
        ----------
        values : array_like or astropy.units.Quantity
            One for each bin, such as a column from `measure`. Each spaxel gets its bin's value
            as it is, so map a line by its ``surface_brightness``, and not by its ``flux``.

        Returns
        -------
        spectral_cube.Projection
            In the unit of the values, with the input's WCS and beam; the median beam if that
            varies. It is NaN and masked outside the bins.

        Examples
        --------
        >>> import voronoibin as vb
        >>> binned = vb.bin_cube(vb.mock_galaxy((9, 12)).hdus, 40)
        >>> binned.to_projection(binned.binning.sn).shape
        (9, 12)
        """
        return to_projection(self, values)

    def to_specutils(self) -> "Spectrum":
        """Convert to a specutils spectrum, with its uncertainty and a mask of the gaps.

        The uncertainty is the root of ``variance``. For a fit, call `log_rebin` first, which allows
        for correlation between channels.

        Returns
        -------
        specutils.Spectrum
            With shape ``(n_bins, n_channels)``. Its ``redshift`` is the galaxy's, less any that
            `log_rebin` has taken out of the wavelengths.

        Examples
        --------
        >>> import voronoibin as vb
        >>> binned = vb.bin_cube(vb.mock_galaxy((12, 16)).hdus, n_bins=4)
        >>> binned.to_specutils().flux.shape == binned.flux.shape
        True
        """
        return to_specutils(self)

    def write_maps(
        self,
        path: FilePath,
        values: PerBin,
        *,
        interpolate: bool = False,
        overwrite: bool = False,
        append: bool = False,
        bin_column: str | None = None,
    ) -> None:
        """Write per-bin results, such as velocities, as FITS images with the cube's WCS.

        The file also gets the map of bins (``BINMAP``), and their table and provenance (``BINS``).

        Parameters
        ----------
        path : path-like
            The file.
        values : array_like, dict, table, DataFrame or structured array
            One value for each bin, for the primary HDU; or several such by name, for an
            extension each. A vector for each bin gives a stack of maps. Units are kept.
            A table is joined to the bins by its column of bin numbers; see :doc:`/viewing`.
        interpolate : bool, optional
            Interpolate between the centroids, in place of flat bins. Short bins stay flat.
        overwrite : bool, optional
            Replace an existing file.
        append : bool, optional
            Add these maps, with their own bins, to any that the file has. The card ``BINSET`` says
            which bins a map has; the second set is ``BINMAP_2`` and ``BINS_2``.
        bin_column : str, optional
            The column of bin numbers, if it is not named as they usually are.

        Examples
        --------
        >>> from tempfile import TemporaryDirectory
        >>> import voronoibin as vb
        >>> binned = vb.bin_cube(vb.mock_galaxy((12, 16)).hdus, n_bins=4)
        >>> with TemporaryDirectory() as folder:
        ...     binned.write_maps(f"{folder}/maps.fits", {"age": [9, 7, 6, 4]})
        """
        values = joined(self.binning, values, bin_column)
        write_maps(self, path, values, interpolate, overwrite, append)

    def export(
        self,
        format: FormatName,
        path: FilePath,
        *,
        overwrite: bool = False,
        velscale: float | u.Quantity | None = None,
        redshift: float | None = None,
        position_angle: float | u.Quantity | None = None,
        centre: ArrayLike | None = None,
        pixel_size: float | None = None,
        values: "PerBin | None" = None,
        bin_column: str | None = None,
        spectral_range: ArrayLike | None = None,
        psf_sigma: ArrayLike | None = None,
        psf_weight: ArrayLike | None = None,
    ) -> list[Path]:
        """Write the result for another tool; see :doc:`/fitting`.

        The files for nGIST and DYNAMITE leave out the short bins, and number the others anew.

        Parameters
        ----------
        format : {"ngist", "dynamite", "ds9", "cube", "html"}
            nGIST's input files, DYNAMITE's aperture and bins, DS9 polygons, a FITS cube in
            which each spaxel holds the mean spectrum of its bin, or an interactive page.
        path : path-like
            For nGIST, the start of the names, as ``OUTPUT/RUN_ID/RUN_ID``; for DYNAMITE, a
            folder; otherwise a file.
        overwrite : bool, optional
            Replace existing files.
        velscale : float or astropy.units.Quantity, optional
            For nGIST, which needs it: the ``VELSCALE`` of its configuration.
        redshift : float, optional
            For nGIST, which does not apply its own to these files; by default that of the window.
            It is needed if the window had none; 0 says that there is none to take out.
        position_angle : float or astropy.units.Quantity, optional
            For DYNAMITE, which needs it: of the major axis, in degrees as for `Ellipse`.
        centre : sequence of float or astropy.coordinates.SkyCoord, optional
            For both: (x, y) in pixels from 0, or on the sky. The default is that of `offsets`.
        pixel_size : float or astropy.units.Quantity, optional
            For both: in arcseconds, if there is no celestial WCS.
        values : dict, table, DataFrame or structured array, optional
            For DYNAMITE's table of kinematics: each bin's ``v``, ``dv``, ``sigma`` and ``dsigma``
            in km/s, and perhaps ``h3``, ``dh3`` and so on. For the page, anything to map.
        bin_column : str, optional
            As for `write_maps`.
        spectral_range : array_like, optional
            For the page: the limits of a `spectral_slab`, to keep it small.
        psf_sigma, psf_weight : array_like, optional
            For DYNAMITE: the sigma in arcseconds of each Gaussian of the point-spread function and,
            if there are several, their weights.

        Returns
        -------
        list of pathlib.Path
            The files of data. For nGIST, ``RUN_ID_settings.yaml`` is written beside them.

        Notes
        -----
        nGIST's ``_bin_spectra`` files, which 7.6.2 and later read, are links to its ``_BinSpectra``
        files. Versions 7.3.0 and 7.6.3 both skip their own binning and fit these spectra. If no
        ellipse fits the map, DYNAMITE's export needs ``centre``, and nGIST's warns and takes the
        middle of the field. A DS9 polygon cannot have a hole, so any hole is joined to the bin's
        rim by a cut of no width.

        Examples
        --------
        >>> from tempfile import TemporaryDirectory
        >>> import voronoibin as vb
        >>> binned = vb.bin_cube(vb.mock_galaxy((12, 16)).hdus, n_bins=4)
        >>> with TemporaryDirectory() as folder:
        ...     files = binned.export("ds9", f"{folder}/bins.reg")
        """
        options = ExportOptions(
            velscale=velscale,
            redshift=redshift,
            position_angle=position_angle,
            centre=centre,
            pixel_size=pixel_size,
            values=values,
            bin_column=bin_column,
            spectral_range=spectral_range,
            psf_sigma=psf_sigma,
            psf_weight=psf_weight,
        )
        return export_result(self, format, path, overwrite, options)

    def view(self, values: "PerBin | None" = None) -> Page:
        """Show the bins and their spectra in a notebook; see :doc:`/viewing`.

        Parameters
        ----------
        values : array_like, dict or table, optional
            Your own values for each bin, such as velocities, to colour the map by.

        Returns
        -------
        voronoibin.plotting.Page
            As the last line of a cell, it is shown there.

        Examples
        --------
        >>> import voronoibin as vb
        >>> binned = vb.bin_cube(vb.mock_galaxy((12, 16)).hdus, n_bins=4)
        >>> page = binned.view({"age": [9, 7, 6, 4]})
        """
        return view(self, values)
