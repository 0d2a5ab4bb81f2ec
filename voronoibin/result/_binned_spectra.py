"""`BinnedSpectra`: the fields of a result, and the operations that need no file or figure."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self, get_args

import numpy as np
from astropy import units as u
from numpy.typing import ArrayLike

from .._options._checks import choose
from .._options._provenance import Provenance
from .._options._spelling import keyword
from .._options._table import Combine, Medium, ResampleOptions
from .._utils._mapped import part_of
from .._utils._typing import Array
from ..adapters._window import channel_widths, observed_ranges, span
from ..core.along._ellipse import Ellipse, offsets_table
from ..core.binning._binning import Binning
from ..core.binning._operations import bin_areas, chosen_rows, select_bins
from ..core.mesh._geometry import Plane
from ..cube._beam import flux_density_factor
from ..cube._coordinates import Coordinates, HasCoordinates, frame_cards, sky_columns
from ..cube._spectral import converted
from ..cube._stars import ModelCube, StarLight
from ._errors import ErrorTerms
from ._fit import FitFunction, fit
from ._fit_input import FitChoices, FitInput, FitInputs
from ._frames import Redshifts, plane_of, velocity_columns
from ._indices import index_table
from ._measure import measure_line
from ._model_cube import model_cube, stars_times
from ._paragraph import paragraph
from ._rebin import log_rebin
from ._velocities import velocity_table

if TYPE_CHECKING:
    from astropy.table import QTable

# What `measure` gives for short bins too, since gas can lie where there is no continuum.
_FLUXES = ("flux", "surface_brightness", "equivalent_width")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BinnedSpectra(HasCoordinates):
    """One spectrum for each bin. `BinnedCube` extends it, and documents its fields."""

    binning: Binning
    flux: u.Quantity
    variance: u.Quantity
    coverage: Array
    noise_factor: Array
    sn_measured: Array
    combine: Combine
    sky_residual: u.Quantity | None = None
    lsf: u.Quantity | None = None
    velocity_map: u.Quantity | None = None
    unit_text: str = ""
    meta: dict[str, Any] = field(default_factory=dict)
    # For the package's own use:
    coordinates: Coordinates
    velscale: float | None = None  # in km/s, once `log_rebin` has resampled the spectra
    stars: StarLight | None = None  # the model that was taken off the cube
    error_terms: ErrorTerms = field(default_factory=ErrorTerms)
    redshifts: Redshifts = field(default_factory=Redshifts)
    provenance: Provenance = field(default_factory=Provenance)

    def __repr__(self) -> str:
        return f"<BinnedCube: {self.binning.n_bins} bins, {self.coordinates.axis}>"

    def __len__(self) -> int:
        return self.binning.n_bins

    def __getitem__(self, key: int | slice | ArrayLike) -> Self:
        rows = chosen_rows(key, len(self))
        is_reordered = (np.diff(rows) < 0).any()
        return replace(
            self._noting("put in another order")
            if is_reordered
            else replace(self, meta=dict(self.meta)),
            binning=select_bins(self.binning, rows),
            flux=part_of(self.flux, rows),
            variance=part_of(self.variance, rows),
            coverage=part_of(self.coverage, rows),
            noise_factor=self.noise_factor[rows],
            sn_measured=self.sn_measured[rows],
            lsf=None if self.lsf is None else self.lsf[rows],
            error_terms=self.error_terms.of_bins(rows),
        )

    def _noting(self, step: str) -> Self:
        """A copy that records a step which no command repeats, as in "the spectra were ..."."""
        # Sorted, since the steps give the same result in any order.
        findings = {"later_steps": sorted({*self.provenance.later_steps, step})}
        return replace(
            self, meta=self.meta | findings, provenance=self.provenance.with_findings(findings)
        )

    def __array__(self, dtype: object = None, copy: object = None) -> Array:
        # To NumPy it is one object, and not a sequence of results that are sequences in turn.
        holder = np.empty(1, object)
        holder[0] = self
        return holder.reshape(())

    def spectral_slab(
        self, low: float | u.Quantity, high: float | u.Quantity, *, rest_frame: bool = False
    ) -> Self:
        """Keep only the channels whose centres are in a range.

        Parameters
        ----------
        low, high : float or astropy.units.Quantity
            On ``spectral_axis`` as it is; plain numbers are in its unit.
        rest_frame : bool, optional
            Take the limits as in the rest frame, by the redshift that was given with the window.

        Returns
        -------
        BinnedCube
            A new result, with the same binning. Its S/N is still that of the original window.

        Examples
        --------
        >>> import voronoibin as vb
        >>> binned = vb.bin_cube(vb.mock_galaxy((12, 16)).hdus, n_bins=4)
        >>> wave = binned.spectral_slab(5100, 5200).spectral_axis.value
        >>> bool(5100 <= wave.min() < wave.max() <= 5200)
        True
        """
        axis, beams = self.coordinates.axis, self.coordinates.beams
        if rest_frame and self.redshifts.galaxy is None:
            raise ValueError("rest_frame needs the redshift, and this result has none; bin with it")
        shift = self.redshifts.left_of(self.redshifts.galaxy or 0) if rest_frame else 0
        part = span(
            channel_widths(axis, observed_ranges(axis, [low, high], shift, "range"), "range")
        )
        if part.stop - part.start < 2:
            raise ValueError("the range holds only one channel, which is no spectrum; widen it")
        return replace(
            self._noting("trimmed to part of their range"),
            flux=part_of(self.flux, slice(None), part),
            variance=part_of(self.variance, slice(None), part),
            coverage=part_of(self.coverage, slice(None), part),
            sky_residual=None if self.sky_residual is None else self.sky_residual[part].copy(),
            lsf=None if self.lsf is None else self.lsf[:, part].copy(),
            error_terms=self.error_terms.trimmed(part),
            coordinates=replace(
                self.coordinates,
                axis=axis.trimmed(part),
                beams=None if beams is None else beams[part],
            ),
        )

    def to_medium(self, medium: Medium) -> Self:
        """Convert the wavelengths between air and vacuum. Do so before `log_rebin`.

        The refractive index is that of standard air by Edlén (1953), as wcslib has it. The flux
        values are not changed.

        Parameters
        ----------
        medium : {"air", "vacuum"}
            What the wavelengths are to be.

        Returns
        -------
        BinnedCube
            A new result; or this one, if they are in that medium already.

        Examples
        --------
        >>> import voronoibin as vb
        >>> binned = vb.bin_cube(vb.mock_galaxy((12, 16)).hdus, n_bins=4)
        >>> air, vacuum = binned.to_medium("air"), binned.to_medium("vacuum")
        >>> print(f"{vacuum.spectral_axis[0] / air.spectral_axis[0]:.5f}")
        1.00028
        """
        choose("medium", medium, get_args(Medium))
        if self.medium is None:
            raise ValueError(
                "the spectral axis is not known to hold wavelengths in air or in vacuum; say which "
                f"with {keyword('medium')} when reading the cube"
            )
        if medium == self.medium:
            return self
        axis, stretch = self.coordinates.axis, 1 + self.redshifts.removed
        unit, edge = axis.values.unit, axis.untrimmed_edge

        def convert(values: u.Quantity) -> Array:  # the air acts on the light as it is observed
            return converted(values * stretch, medium == "vacuum") / stretch

        edge = edge and float(convert([edge] * unit)[0])
        values = convert(axis.values) << unit
        axis = replace(axis, values=values, medium=medium, curved={}, untrimmed_edge=edge)
        return replace(
            self._noting("converted between air and vacuum"),
            coordinates=replace(self.coordinates, axis=axis),
        )

    def average(self, values: ArrayLike, *, quadrature: bool = False) -> Array:
        """Average a map, such as the reddening, over each bin, weighted by light.

        Parameters
        ----------
        values, quadrature
            As for `Binning.average`.

        Returns
        -------
        numpy.ndarray or astropy.units.Quantity
            Shape ``(n_bins,)``, or ``(n_bins, n_maps)`` for a stack.

        Examples
        --------
        >>> import voronoibin as vb
        >>> mock = vb.mock_galaxy((12, 16))
        >>> binned = vb.bin_cube(mock.hdus, n_bins=4)
        >>> binned.average(mock.dispersion).shape
        (4,)
        """
        return self.binning.average(values, quadrature=quadrature)

    def measure(
        self,
        window: ArrayLike,
        continuum: ArrayLike | None = "auto",
        rest: float | u.Quantity | None = None,
    ) -> "QTable":
        """Measure a line, or a band, in each bin; see :doc:`/measuring`.

        Parameters
        ----------
        window : array_like or astropy.units.Quantity
            ``[low, high]``, in the rest frame if the result has a redshift. Or the name of a line,
            which also gives ``rest``, or a list of names; see :ref:`line-names`.
        continuum : array_like, "auto" or None, optional
            Side bands, given likewise or chosen for you; None for all the flux in the window.
        rest : float or astropy.units.Quantity, optional
            The line's own wavelength or frequency, in the medium of the result.

        Returns
        -------
        astropy.table.QTable
            Each ``bin``, its ``flux`` and ``surface_brightness``; with a continuum its
            ``equivalent_width``; and with ``rest`` its ``velocity`` and ``dispersion``, which are
            NaN for a line under 3 sigma. Each has a column of errors, such as ``flux_error``.
            Short bins keep their fluxes, but have no velocity or dispersion; see ``flags``.

        Notes
        -----
        A window that runs off the cube, or into a gap in its axis, is refused. If it only meets the
        end, bins whose line is still bright there are NaN. So is a named line that, at an end of
        its window, is off the continuum by 3 sigma and by a tenth of its peak. ``rest`` must be
        within a tenth of the window's wavelength, or of the header's rest value.

        A Gaussian is fitted because plain moments are ruled by the noise at the ends of the window;
        they differ for a line with two horns. Bin with ``lsf=0`` if there is no width to take off.
        Beyond 250 µm the channel is taken as the resolution, and a twelfth of its square is taken
        off, so give ``lsf`` if the spectra were smoothed.

        Automatic side bands avoid the named lines, but those that you give are taken as they are.
        If they lie on one side only, the continuum is extrapolated. Missing channels are filled
        from the others. Both widen the error.

        Where five or more short bins with no continuum have a flux under 0, their scatter tests the
        errors; faint gas can only raise a flux, so the others are not used. If it is larger than
        chance allows, the errors of all fluxes, surface brightnesses and equivalent widths are
        raised to match. This step is our own.

        Examples
        --------
        >>> import voronoibin as vb
        >>> binned = vb.bin_cube(vb.mock_galaxy((12, 16)).hdus, n_bins=4)
        >>> len(binned.measure([5160, 5220], continuum=[[5100, 5150], [5230, 5260]]))
        4
        """
        columns = dict(measure_line(self, window, continuum, rest).columns)
        for name, values in columns.items():
            if name != "bin" and not name.startswith(_FLUXES):
                values[self.binning.short] = np.nan
        return self.binning.tabulate(columns)

    def index(
        self,
        indices: str | Sequence[str] | Mapping[str, ArrayLike],
        *,
        velocity: ArrayLike | None = None,
        redshift: float | None = None,
        unit: str | None = None,
    ) -> "QTable":
        """Measure Lick indices or Dn4000 in each bin, at the resolution of its spectrum.

        Nothing is corrected for the instrument's resolution, the stars' dispersion or emission
        lines; see :doc:`/measuring`.

        Parameters
        ----------
        indices : str, list of str or dict
            Names, such as ``"Mgb"``. Or your own, as ``{"name": [blue, feature, red]}``, where each
            band is ``[low, high]`` in Angstroms, in air and at rest. Two bands make a break.
        velocity : array_like or astropy.units.Quantity, optional
            Each bin's, or one for all, in km/s relative to the redshift. By default it is measured
            by `velocities`, whose mean is taken to be at the redshift.
        redshift : float, optional
            By default the result's own. Give 0 if the velocities include it.
        unit : {"Angstrom", "mag"}, optional
            By default magnitudes for CN, Mg1, Mg2 and TiO, and Angstroms for the others.

        Returns
        -------
        astropy.table.QTable
            Each ``bin``, its ``flags``, and columns such as ``Mgb`` and ``Mgb_error``. They are NaN
            without a velocity, if a band has a gap, or if a side band is under 3 sigma.

        Notes
        -----
        Bands are converted for a result in vacuum, and a channel at the end of one counts in part.
        The flux is taken as per unit wavelength, unless its unit is a kind of jansky. The errors
        include those of the side bands and the correlation between channels. A selection of bins
        always needs ``velocity``.

        Examples
        --------
        >>> import numpy as np, voronoibin as vb
        >>> from astropy import units as u
        >>> wave = np.arange(5100.0, 5250)
        >>> flux = np.where(abs(wave - 5175) < 3, 0.4, 1)[:, None, None] * np.ones((2, 2))
        >>> cube = vb.read_cube(flux, variance=1e-4 * flux, spectral_axis=wave * u.AA, medium="air")
        >>> binned = vb.coadd(cube, np.zeros((2, 2), int))
        >>> print(binned.index("Mgb", velocity=0, redshift=0)["Mgb"].round(2))
        [3.] Angstrom
        """
        return index_table(self, indices, velocity, redshift, unit)

    def model_cube(self, fits: "QTable") -> ModelCube:
        """Make a model of the stars in every spaxel, to take off the gas; see :doc:`/fitting`.

        Parameters
        ----------
        fits : astropy.table.QTable
            From this result's `fit`, with a function that returns the stars alone as ``model``.

        Returns
        -------
        object
            For ``background=``, with the cube that was binned. As that is read, each bin's model
            is put on its channels, and scaled to each spaxel's sum over fitted channels.

        Notes
        -----
        A spaxel in no bin, or in one without starlight, takes the model of the nearest spaxel that
        has one. The spaxels of a bin whose fit failed, misses its flux or is left out of ``fits``
        are masked, with a warning. So are the channels beyond the first and the last that were
        fitted. The model's own error is not added to the variance.

        Examples
        --------
        >>> import voronoibin as vb
        >>> mock = vb.mock_galaxy((12, 16))
        >>> binned = vb.bin_cube(mock.hdus, n_bins=4)
        >>> stars = binned.log_rebin(100)
        >>> fits = stars.fit(lambda spectrum: {"model": spectrum.flux})  # in place of a real fit
        >>> gas = vb.read_cube(mock.hdus, background=stars.model_cube(fits))
        """
        return model_cube(self, fits)

    def describe(self) -> str:
        """Write a paragraph for the methods of a paper, with references for the steps used.

        Returns
        -------
        str
            It says which steps are unpublished.

        Examples
        --------
        >>> import voronoibin as vb
        >>> binned = vb.bin_cube(vb.mock_galaxy((12, 16)).hdus, n_bins=4)
        >>> "Cappellari" in binned.describe()
        True
        """
        return paragraph(self)

    def velocities(self) -> "QTable":
        """Measure each bin's velocity from the lines in the window, with no template.

        Returns
        -------
        astropy.table.QTable
            Each ``bin``, its ``velocity`` about the light-weighted mean, and ``velocity_error``.
            Where they are NaN, ``velocity_flag`` is not 0, but 1 (the bin is short), 2 (its lines
            are too weak) or 3 (it is unlike the others), and one warning counts each kind.

        Notes
        -----
        The window of a line gives the velocities of the gas. Any other gives those of the stars,
        with emission lines masked. The description of the column ``velocity`` says which.

        The stars' template is the part of the spectra that grows with the bins' brightness, so a
        residual of the sky stays out of it. Bins that outshine the galaxy's profile join it only if
        they match the rest. The error comes from the noise or, where that is more, from what the
        match leaves behind (after Tonry & Davis 1979, AJ 84, 1511) or from the pull of what all
        spaxels share.

        Examples
        --------
        >>> import voronoibin as vb
        >>> binned = vb.bin_cube(vb.mock_galaxy((24, 32)).hdus, n_bins=12, window=[5100, 5500])
        >>> print(binned.velocities()["velocity"].unit)
        km / s
        """
        return velocity_table(self)

    def offsets(self, ellipse: Ellipse | None = None) -> "QTable":
        """Place the bins in the galaxy's frame, as dynamical models want them.

        Parameters
        ----------
        ellipse : Ellipse, optional
            By default that of any annuli, or else one that is fitted to the map of the signal.

        Returns
        -------
        astropy.table.QTable
            Each ``bin``, and its centroid's ``x`` (towards the position angle), ``y`` (90 degrees
            anticlockwise from that), elliptical ``radius`` and deprojected ``azimuth``. Lengths
            are in arcseconds if there is a WCS. For bins made with ``along``, the radius is the
            light-weighted mean.

        Examples
        --------
        >>> import voronoibin as vb
        >>> binned = vb.bin_cube(vb.mock_galaxy().hdus, n_bins=4)
        >>> len(binned.offsets(vb.Ellipse.fit(binned)))
        4
        """
        plane = plane_of(self.coordinates.sky, self.binning.labels.shape)
        return offsets_table(self.binning, ellipse, plane or Plane.of(self.binning.geometry))

    @property
    def weights(self) -> Array:
        """The multiplier that was applied to each spaxel, including the 1/n of a mean."""
        if self.combine == "sum":
            return self.binning.weights
        return np.asarray(
            self.binning.weights / self.binning.paint(bin_areas(self.binning), fill=1)
        )

    @property
    def table(self) -> "QTable":
        """A new table with a row for each bin: `Binning.table`, and what the cube adds to it.

        Positions on the sky are in the cube's own frame, which its ``meta`` states.
        """
        table = self.binning.table
        for name, values in sky_columns(self.binning.centroids, self.coordinates.sky).items():
            table[name] = values * u.deg
        table.meta.update(frame_cards(self.coordinates.sky))
        table.add_column(self.sn_measured, name="sn_measured", index=2)
        table["noise_factor"] = self.noise_factor
        for name, values in velocity_columns(self).items():
            table[name] = values
        return table

    def log_rebin(self, velscale: float | u.Quantity, *, redshift: float = 0.0) -> Self:
        """Resample to a logarithmic grid of wavelengths, conserving flux.

        The flux stays a density in the same unit. A new channel that overlaps a gap is NaN.
        Resampling correlates adjacent channels; the variance includes that, and any such
        correlation that the cube had, so that the formal errors of a fit are right while its
        reduced χ² falls below 1. It also broadens lines, which is added to ``lsf``. See
        :doc:`/fitting`.

        Parameters
        ----------
        velscale : float or astropy.units.Quantity
            The width of a channel, in km/s: ``c`` times the step in ln(λ).
        redshift : float, optional
            Divide the wavelengths by ``1 + redshift``. Flux values are not changed, so the flux
            integrated over wavelength falls by ``1 + redshift``.

        Returns
        -------
        BinnedCube
            A new result, with the same binning.

        Examples
        --------
        >>> import numpy as np, voronoibin as vb
        >>> binned = vb.bin_cube(vb.mock_galaxy((12, 16)).hdus, n_bins=4)
        >>> wave = binned.log_rebin(100).spectral_axis
        >>> print(f"{299792.458 * np.log(wave[1] / wave[0]):.1f} km/s")
        100.0 km/s
        """
        new = log_rebin(self, velscale, redshift)
        redshifts, findings = self.redshifts.without(new.redshift), {"velscale": new.velscale}
        if redshifts.removed:
            findings["rest_frame"] = redshifts.removed
        noted = self
        if self.velscale is not None:
            noted = self._noting(f"resampled more than once (earlier to {self.velscale:.4g} km/s)")
        asked = ResampleOptions(velscale=velscale, rest_frame=bool(redshifts.removed))
        return replace(
            self,
            flux=new.flux,
            variance=new.variance,
            coverage=new.coverage,
            sky_residual=new.sky_residual,
            lsf=new.lsf,
            # The new variance includes the other terms.
            error_terms=ErrorTerms(untreated_sky=self.error_terms.untreated_sky, level=new.level),
            redshifts=redshifts,
            velscale=new.velscale,
            meta=noted.meta | findings,
            coordinates=replace(self.coordinates, axis=new.axis, beams=new.beams),
            provenance=noted.provenance.with_options(asked).with_findings(findings),
        )

    def to_flux_density(self) -> Self:
        """Turn sums of a surface brightness into each bin's total flux density.

        Jy/beam is divided by the spaxels in a beam, channel by channel if the beam varies. A flux
        per solid angle, such as MJy/sr, is multiplied by the area of a spaxel. So is a brightness
        temperature, after the Rayleigh-Jeans law.

        Returns
        -------
        BinnedCube
            A new result that holds sums: in Jy, or else in the old unit less the solid angle.

        Examples
        --------
        >>> import voronoibin as vb
        >>> hdus = vb.mock_galaxy((12, 16)).hdus
        >>> hdus["DATA"].header["BUNIT"], hdus["STAT"].header["BUNIT"] = "MJy/sr", "MJy2/sr2"
        >>> vb.bin_cube(hdus, n_bins=4).to_flux_density().flux.unit.is_equivalent("Jy")
        True
        """
        factor = flux_density_factor(self.flux.unit, self.coordinates.sky, self.coordinates)
        scale, terms = factor.value, self.error_terms.scaled(factor.value, factor.unit)
        total = scale * (bin_areas(self.binning)[:, None] if self.combine == "mean" else 1)
        findings: dict[str, Any] = {"flux_density": True}
        if (sky := self.sky_residual) is not None:
            findings["sky_rms"] = self.provenance.sky_rms * float(np.median(scale))
        return replace(
            self,
            flux=self.flux.value * total << factor.unit,
            variance=self.variance.value * total**2 << factor.unit**2,
            sky_residual=None if sky is None else sky.value * scale << factor.unit,
            error_terms=terms,
            stars=self.stars and stars_times(self, self.stars, scale),
            combine="sum",
            meta=self.meta | findings,
            provenance=self.provenance.with_findings(findings),
        )

    def fit_input(
        self,
        index: int,
        *,
        wavelength_range: ArrayLike | None = None,
        exclude_observed: ArrayLike | None = None,
        exclude_rest: ArrayLike | None = None,
        min_coverage: float = 0.0,
        normalise: bool = False,
        redshift: float | None = None,
    ) -> FitInput:
        """Get one bin's spectrum in the form that pPXF takes. The grid must be logarithmic.

        The noise allows for any measured correlation between channels, as after `log_rebin`.

        Parameters
        ----------
        index : int
            The bin.
        wavelength_range : array_like or astropy.units.Quantity, optional
            ``[low, high]`` to keep, in the rest frame if the redshift is known. Here and below,
            plain numbers are Angstroms in the result's own medium.
        exclude_observed, exclude_rest : array_like or astropy.units.Quantity, optional
            Ranges to leave out of ``goodpixels``: as observed, for the sky's lines, and in the
            rest frame, for those of the gas.
        min_coverage : float, optional
            Also leave out the channels whose ``coverage`` is under this.
        normalise : bool, optional
            Divide by the median flux of the good channels, or by their median noise if that flux
            is not positive.
        redshift : float, optional
            The galaxy's. By default it is that which was given for the window or to `log_rebin`.

        Returns
        -------
        FitInput
            ``flux``, ``noise``, ``goodpixels``, ``wavelength`` and ``velscale``, with further
            attributes such as ``lsf``.

        Examples
        --------
        >>> import voronoibin as vb
        >>> binned = vb.bin_cube(vb.mock_galaxy((12, 16)).hdus, n_bins=4)
        >>> spectrum = binned.log_rebin(100).fit_input(0)
        >>> spectrum.flux.shape == spectrum.noise.shape
        True
        """
        choices = FitChoices(
            wavelength_range, exclude_observed, exclude_rest, min_coverage, normalise, redshift
        )
        return FitInputs(self, choices).of_bin(index)

    def fit(
        self,
        function: FitFunction,
        *,
        workers: int = 1,
        executor: Executor | None = None,
        progress: bool = True,
        **options: Any,
    ) -> "QTable":
        """Fit every bin with a function of your own; see :doc:`/fitting`.

        Parameters
        ----------
        function : callable
            Takes a `FitInput`, and returns a dict of numbers, Quantities, arrays or text. The key
            ``model`` is for the fitted spectrum, on the channels and in the units of ``flux``.
        workers : int, optional
            Fit in this many processes, each with one thread of BLAS. They import a script that
            starts them, so put its work under ``if __name__ == "__main__":``.
        executor : concurrent.futures.Executor, optional
            Fit with this, such as a Dask client's ``get_executor()``. It is left open.
        progress : bool, optional
            Show a bar if the fits take more than two seconds.
        **options
            As for `fit_input`.

        Returns
        -------
        astropy.table.QTable
            Each ``bin``, a column for each key, the bin's ``flags``, and a ``message``. That is
            empty unless the bin has no good channels, or its fit raised or killed a worker; its
            values are then masked. If all fail, the first error is raised. With ``model`` come
            ``model_norm``, the `FitInput`'s ``norm``, and ``model_fitted``, which is true in its
            ``goodpixels``.

        Examples
        --------
        >>> import voronoibin as vb
        >>> binned = vb.bin_cube(vb.mock_galaxy((9, 9)).hdus, 40).log_rebin(100)
        >>> binned.fit(lambda spectrum: {"peak": spectrum.flux.max()}).colnames
        ['bin', 'peak', 'flags', 'message']
        """
        if unknown := sorted(options.keys() - set(FitChoices._fields)):
            raise TypeError(
                f"fit has no option {unknown[0]}; those of the spectra are "
                f"{', '.join(FitChoices._fields)}. Give your function its own by functools.partial"
            )
        return fit(self, function, FitChoices(**options), workers, executor, progress)
