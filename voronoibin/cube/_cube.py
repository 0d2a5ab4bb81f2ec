"""A cube of flux and variance, wherever its numbers are kept."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from astropy import units as u
from numpy.typing import ArrayLike

from .._options._provenance import Provenance
from .._utils._arrays import check_shape, to_float_array
from .._utils._html import html_summary
from .._utils._typing import Array
from ._coordinates import Coordinates, HasCoordinates, is_celestial, spaxel_size
from ._lines import cube_lines
from ._shift import moved_axis
from ._sources import Source, channels_of
from ._stars import ModelCube, StarLight
from ._voxels import MaskRule, StatedUncertainty, Voxels, bad_to_nan


class LineSpread(NamedTuple):
    """The FWHM of the line-spread function, in the spectral unit, is the product of these."""

    source: Source
    factor: Array
    """One value for each channel."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Cube(HasCoordinates):
    """Spectra with their uncertainties, read a slab at a time. `read_cube` makes one.

    Attributes
    ----------
    unit : astropy.units.Unit
        The unit of the flux; dimensionless if there is none or it was not understood.
    unit_text : str
        The flux unit as written, if it was not understood.
    positions : numpy.ndarray or None
        For row-stacked spectra, their coordinates, with shape ``(n, dimensions)``.
    """

    unit: u.UnitBase = u.dimensionless_unscaled
    unit_text: str = ""
    positions: Array | None = None
    # For the package's own use:
    coordinates: Coordinates
    voxels: Voxels
    provenance: Provenance = field(default_factory=Provenance)
    correlations: Mapping[str, tuple[float, Array]] = field(default_factory=dict)
    exposure: Source | None = None
    lsf: LineSpread | None = None
    masked: Array | None = None  # the spaxels under masks that the user gave
    stated: StatedUncertainty | None = None  # None once it has been checked against the data
    stars: StarLight | None = None  # if they are the background

    @cached_property
    def origin(self) -> dict[str, Any]:
        """Where the numbers came from: the file, the instrument, the HDUs and their roles."""
        return dict(self.provenance.found)

    def __repr__(self) -> str:
        size = " x ".join(map(str, self.spatial_shape[::-1]))
        return f"<Cube: {size} spaxels, {self.coordinates.axis}>"

    def _repr_html_(self) -> str:
        size = " x ".join(map(str, self.spatial_shape[::-1]))
        if is_celestial(self.coordinates.sky) and (sides := self.spaxel_size):
            size += f", each {3600 * sides[0]:.3g} x {3600 * sides[1]:.3g} arcsec"
        lines = cube_lines(self.origin, self.coordinates, self.unit, self.unit_text)
        return html_summary("Cube", lines | {"Spaxels": size}, self.provenance.warnings)

    @property
    def spatial_shape(self) -> tuple[int, ...]:
        """``(ny, nx)``, or ``(n,)`` for row-stacked spectra."""
        return tuple(self.voxels.shape[1 : 3 if self.positions is None else 2])

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of channels, then the spatial shape."""
        return (self.voxels.shape[0], *self.spatial_shape)

    @property
    def spaxel_size(self) -> tuple[float, float] | None:
        """The sides ``(dx, dy)`` of a spaxel, in degrees on the sky; None without a WCS."""
        return spaxel_size(self.coordinates.sky)

    def slab(self, start: int, stop: int) -> tuple[Array, Array]:
        """Read some channels.

        Parameters
        ----------
        start, stop : int
            The channels, as in a slice.

        Returns
        -------
        flux, variance : numpy.ndarray
            Shape ``(channels, *spatial_shape)``, without units; NaN for bad or masked voxels.

        Examples
        --------
        >>> import voronoibin as vb
        >>> cube = vb.read_cube(vb.mock_galaxy((12, 16)).hdus)
        >>> flux, variance = cube.slab(0, 5)
        >>> flux.shape
        (5, 12, 16)
        """
        channels = range(self.shape[0])[start:stop]
        if not channels:
            raise ValueError(
                f"start:stop is {start}:{stop}, which has none of the {self.shape[0]} channels"
            )
        box = (slice(channels.start, channels.stop), slice(None), slice(None))
        flux, variance = bad_to_nan(*self.voxels.read(box))
        return flux.reshape(-1, *self.spatial_shape), variance.reshape(-1, *self.spatial_shape)


def without_spaxels(cube: Cube, excluded: ArrayLike | None) -> Cube:
    """The cube with no data in the spaxels at which a map is nonzero."""
    if excluded is None:
        return cube
    mask, voxels = to_float_array(excluded, "mask")[0] != 0, cube.voxels
    check_shape("mask", mask, cube.spatial_shape)
    decoder = replace(voxels.decoder, rules=(*voxels.decoder.rules, MaskRule()))
    masks = (*voxels.masks, mask.reshape(1, *voxels.shape[1:]))
    masked = mask if cube.masked is None else mask | cube.masked
    return replace(cube, voxels=replace(voxels, masks=masks, decoder=decoder), masked=masked)


def without_stars(cube: Cube, model: ModelCube) -> Cube:
    """The cube less a model of its stars, with no data where there is no model."""
    stars = model.scaled_to(cube.voxels, cube.coordinates.axis, cube.coordinates.sky)
    decoder = replace(cube.voxels.decoder, calibrated_background=True)
    return replace(
        cube,
        voxels=replace(cube.voxels, background=stars, decoder=decoder),
        stars=stars,
        provenance=cube.provenance.with_findings({"background": repr(model)}),
    )


def with_moved_axis(cube: Cube, stretch: float) -> Cube:
    """The cube with every wavelength multiplied by ``stretch``. Nothing is interpolated."""
    old, lsf, stars = cube.coordinates.axis, cube.lsf, cube.stars
    new = moved_axis(old, stretch)
    widening = old.rest_frame_scale(old.values.value) / new.rest_frame_scale(new.values.value)
    scale = 1.0 if old.sums_over_velocity(cube.unit) else float(1 / widening.mean())
    return replace(
        cube,
        voxels=replace(cube.voxels, decoder=replace(cube.voxels.decoder, scale=scale)),
        coordinates=replace(cube.coordinates, axis=new),
        lsf=lsf and lsf._replace(factor=lsf.factor * widening),
        stars=stars and replace(stars, axis=new, scale=stars.scale * scale),
    )


def with_channels(cube: Cube, channels: slice) -> Cube:
    """The cube of a run of channels, given by its start and stop. It must not be shifted."""
    voxels, lsf = cube.voxels, cube.lsf
    assert voxels.shift is None

    def run_of(source: Source | None) -> Source | None:
        return None if source is None else channels_of(source, channels)

    return replace(
        cube,
        voxels=replace(
            voxels,
            flux=channels_of(voxels.flux, channels),
            uncertainty=run_of(voxels.uncertainty),
            gain=run_of(voxels.gain),
            background=run_of(voxels.background),
            masks=tuple(channels_of(mask, channels) for mask in voxels.masks),
        ),
        coordinates=replace(cube.coordinates, axis=cube.coordinates.axis.trimmed(channels)),
        exposure=run_of(cube.exposure),
        lsf=lsf and LineSpread(channels_of(lsf.source, channels), lsf.factor[channels]),
    )
