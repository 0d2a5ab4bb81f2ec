"""The correlation of the noise between row-stacked spectra, measured from the spectra."""

from dataclasses import replace

import numpy as np

from .._utils._typing import Array
from ..core.mesh._mesh import find_lattice
from ..core.model._covariance import MeasuredCovariance
from ..cube._cube import Cube
from ..cube._stream import cut
from ..cube._voxels import Voxels, bad_to_nan
from ._between_channels import channel_correlation
from ._between_spaxels import TooFewData, measure_covariance
from ._statistics import (
    MAD_TO_SIGMA,
    der_snr_differences,
    difference_order,
    nanmedian,
    spectral_covariance_factor,
)

_MOST_CHANNELS = 600  # in the sample
_FEWEST_CHANNELS = 6  # fewer leave too few differences along the spectrum
_BLOCK_VOXELS = 2**22  # read at a time, since the sample's rows may be anywhere in the file
_ROWS_ON_GRID = 6400  # the sample of rows that lie on a grid
_LEAST_FILLED = 0.4  # the share of a grid's places that the rows must hold
_ROWS_OFF_GRID = 1000  # the sample of other rows, of which every pair is compared
_ROWS_FOR_TILTS = 200  # among fewer, fitting tilts would take too much of the noise
_FEWEST_ROWS = 12  # fewer cannot show where a correlation ends
_FEWEST_SAMPLES = 2000  # voxels needed to measure a correlation
_FAINT_SN = 5  # rows are down-weighted above this S/N, or that of the faintest fifth if higher
_OUTLIER = 5  # sigmas; larger residuals, such as cosmic rays, are left out
_NOISELESS = 0.1  # of the stated noise; spectra that scatter less are a model
_REACH = 12  # spacings; the greatest distance at which a correlation is sought
_SHELLS = 4  # classes of distance in one spacing
_CELLS = 16  # cells of the resulting table in one spacing
_WEAKEST = 0.03  # a lesser correlation of neighbours counts as none
_NEGLIGIBLE = 0.004  # a fall of the correlation by less than this counts as none
_SLIGHT = 0.05  # a correlation under this may be left by the sky or the galaxy, and not by noise
_STEADY = 1.6  # its fall must then also be under this multiple of the next
_CORRECTIONS = 5000  # over the number of rows: rounds in which what the fit took is put back
_MOST_CORRECTIONS = 30  # however few the rows
_SMOOTHED = (
    2.0  # a greater `spectral_covariance_factor` hides noise, so that errors must not be shrunk
)


def rows_covariance(cube: Cube, channels: slice, signal: Array) -> MeasuredCovariance | None:
    """Correlate the residuals of neighbouring rows; None if they are independent."""
    assert cube.positions is not None
    xy = cube.positions.reshape(len(signal), -1)
    rows = np.flatnonzero(np.isfinite(signal) & np.isfinite(xy).all(axis=1))
    if len(rows) < _FEWEST_ROWS or cube.shape[0] < _FEWEST_CHANNELS:
        raise TooFewData
    from_middle = np.linalg.norm(xy[rows] - np.median(xy[rows], axis=0), axis=1)
    rows = rows[np.lexsort((*xy[rows].T, from_middle))]
    return _on_grid(cube, channels, signal, xy, rows[:_ROWS_ON_GRID]) or _by_distance(
        cube, channels, signal, xy, rows[:_ROWS_OFF_GRID]
    )


def _read(cube: Cube, channels: slice, rows: Array) -> tuple[Array, Array]:
    """The flux and variance of some rows, as (channels, rows), around the middle of a window."""
    depth = min(_MOST_CHANNELS, cube.shape[0])
    start = int(np.clip((channels.start + channels.stop - depth) // 2, 0, cube.shape[0] - depth))
    flux, variance = np.full((2, depth, len(rows)), np.nan)
    for block in cut(rows.min(), rows.max() + 1, _BLOCK_VOXELS // depth):
        if (inside := (rows >= block.start) & (rows < block.stop)).any():
            read = cube.voxels.read((slice(start, start + depth), block, slice(0, 1)))
            wanted = (each[:, rows[inside] - block.start, 0] for each in bad_to_nan(*read))
            flux[:, inside], variance[:, inside] = wanted
    return flux, variance


def _on_grid(
    cube: Cube, channels: slice, signal: Array, xy: Array, rows: Array
) -> MeasuredCovariance | None:
    """If the rows fill a grid, put them back in a cube and measure that."""
    lattice = find_lattice(xy[rows]) if xy.shape[1] == 2 else None
    if lattice is None or len(lattice.shape) != 2 or len(np.unique(lattice.key)) < len(rows):
        return None
    y, x = np.unravel_index(lattice.key, lattice.shape)
    shape = y.max() + 1, x.max() + 1
    # A hexagonal bundle takes every other place of a grid, and so has no neighbours along it.
    if len(rows) < _LEAST_FILLED * np.prod(shape) or np.ptp((x + y) % 2) == 0:
        return None

    def gridded(values: Array) -> Array:
        image = np.full((*values.shape[:-1], *shape), np.nan)
        image[..., y, x] = values
        return image

    flux, variance = _read(cube, channels, rows)
    voxels = Voxels(gridded(flux), gridded(variance))
    sample = replace(cube, voxels=voxels, positions=None)
    model = measure_covariance(sample, slice(0, voxels.shape[0]), gridded(signal[rows]))
    return model and replace(model, step=lattice.step[::-1])


def _by_distance(
    cube: Cube, channels: slice, signal: Array, xy: Array, rows: Array
) -> MeasuredCovariance | None:
    """A correlation that depends on distance alone, for rows that may lie anywhere."""
    flux, variance = _read(cube, channels, rows)
    usable = np.isfinite(flux + variance).mean(axis=0) > 0.5
    flux, variance, rows = flux[:, usable], variance[:, usable], rows[usable]
    order, places = difference_order(len(flux)), np.unique(xy[rows], axis=0)
    if len(places) < _FEWEST_ROWS or (len(flux) - 2 * order) * len(rows) < _FEWEST_SAMPLES:
        raise TooFewData
    spacing = float(np.median(np.sort(_distances(places), axis=1)[:, 2]))
    xy = (xy[rows] - xy[rows].mean(axis=0)) / spacing
    noise, distance = np.sqrt(nanmedian(variance)), _distances(xy)
    sn = abs(signal[rows]) / noise
    # In bright spectra the lines outweigh the noise, so faint ones count for more.
    weight = 1 / (1 + (sn / max(np.percentile(sn, 20), _FAINT_SN)) ** 2)
    # Each channel is fitted with a sky that may tilt, and the galaxy's light with a tilt too.
    tilts = xy.T if len(rows) >= _ROWS_FOR_TILTS else []
    basis = np.stack([a * b / noise for a in (1, signal[rows]) for b in (1, *tilts)], axis=1)
    basis /= np.linalg.norm(basis, axis=0) + 1e-300
    solver = np.linalg.pinv(basis * np.sqrt(weight)[:, None], 1e-6) * np.sqrt(weight)
    residuals = _residuals(der_snr_differences(flux, variance, order=order), basis, solver, weight)
    if (profile := _profile(residuals, weight, distance, basis, solver)) is None:
        return None
    radii, covariance = profile
    cells = np.arange(-(half := int(radii[-1] * _CELLS)), half + 1) / _CELLS
    table = np.interp(np.hypot(cells, cells[:, None]), radii, covariance / covariance[0])
    # Rows that follow one another in the sample are as far from its middle, and so alike.
    along = channel_correlation(flux[..., None], variance[..., None], sn[:, None])
    scale = float(np.sqrt(covariance[0])) / along.gain(order)
    if spectral_covariance_factor(along.rho) > _SMOOTHED:
        scale = max(scale, 1)
    model = MeasuredCovariance(
        table.clip(-1, 1), scale if abs(scale - 1) > _SLIGHT else 1.0, along.rho
    )
    return replace(model, step=(spacing / _CELLS,) * 2)


def _distances(xy: Array) -> Array:
    return np.asarray(np.sqrt(sum((each[:, None] - each) ** 2 for each in xy.T)))


def _residuals(rough: Array, basis: Array, solver: Array, weight: Array) -> Array:
    """The differences less their fit, in the quieter channels; NaN for gaps and cosmic rays."""
    known = np.isfinite(rough)
    rough, known = (each[known.mean(axis=1) > 0.5] for each in (rough, known))
    if not len(rough):
        return rough
    fitted = np.zeros_like(rough)
    for _ in range(4):  # gaps and outliers take the value of the last fit
        # einsum, since a matrix product would start threads of its own, whatever the caller allows.
        amounts = np.einsum("cp,kp->ck", np.where(known, rough, fitted), solver)
        fitted = np.einsum("ck,pk->cp", amounts, basis)
        squares = (rough - fitted) ** 2
        known = squares <= (_OUTLIER * MAD_TO_SIGMA) ** 2 * nanmedian(squares.T)[:, None]
    power = np.sum(squares * weight, axis=1, where=known) / np.sum(known * weight, axis=1)
    # A strong fitted signal leaves large residuals, and so do lines that move across the field.
    shared = (fitted**2 * weight).sum(axis=1)
    low, typical = np.percentile(power, [16, 50])
    calm = (shared <= np.median(shared)) & (power * low**3.5 <= typical**4.5)
    return np.where(known, rough - fitted, np.nan)[calm]


def _profile(
    residuals: Array, weight: Array, distance: Array, basis: Array, solver: Array
) -> tuple[Array, Array] | None:
    """Distances from 0 to where the correlation ends, and the noise's covariance at each."""
    known = np.isfinite(residuals)
    values = np.where(known, residuals * weight, 0).astype(np.float32)
    # Class 0 pairs a row with itself, and the last holds every pair that is out of reach.
    shell = 1 + np.rint(np.minimum(distance, _REACH + 1) * _SHELLS).astype(int)
    np.fill_diagonal(shell, 0)
    pairs = np.outer(*[weight * known.sum(axis=0) / np.sqrt(max(len(known), 1))] * 2)
    np.fill_diagonal(pairs, weight**2 * known.sum(axis=0))

    def sums(of_pairs: Array) -> Array:
        return np.bincount(shell.ravel(), of_pairs.ravel())

    count = sums(pairs)
    total = count + 1e-300
    seen, radii = (
        sums(np.einsum("cp,cq->pq", values, values)) / total,
        sums(pairs * distance) / total,
    )
    if not seen[0] > _NOISELESS**2:
        return None
    # Rings one spacing wide decide where the correlation ends.
    ring = np.append(0, np.maximum(np.rint(np.arange(len(seen) - 1) / _SHELLS), 1)).astype(int)
    in_ring = np.bincount(ring, count) + 1e-300
    rho = np.bincount(ring, seen * count) / in_ring / seen[0]
    error = 2 * np.sqrt(np.bincount(ring, sums(pairs**2 / max(len(known), 1)))) / in_ring
    fall = -np.diff(rho)
    if len(fall) < 3 or fall[1] < max(_WEAKEST / 2, 3 * error[1]):
        return None
    # Light on independent noise: neighbours differ as much as stated, and what they share lingers.
    if seen[0] * fall[0] > 1 - _WEAKEST and fall[2] > fall[1] / 2:
        return None

    def has_ended(edge: int) -> bool:
        slow = fall[edge] < min(_SLIGHT, _STEADY * fall[edge + 1])
        return bool(slow or fall[edge] < _NEGLIGIBLE + error[edge])

    edge = next(filter(has_ended, range(2, len(fall) - 1)), len(fall) - 1)
    inside, beyond = (ring < edge) & (count > 0), np.where(ring == edge, count, 0)
    covariance = np.zeros(len(seen))
    for _ in range(min(_CORRECTIONS // len(weight), _MOST_CORRECTIONS)):
        # What the fit would leave of this covariance is compared with what it did leave.
        left = covariance[shell]
        for _ in range(2):
            left = (left - np.einsum("pk,kq->pq", basis, np.einsum("kp,pq->kq", solver, left))).T
        miss = seen - sums(pairs * left) / total
        covariance[inside] += miss[inside] - np.sum(miss * beyond) / (beyond.sum() or 1)
    if not covariance[0] > 0 or covariance[1:].max() < _WEAKEST * covariance[0]:
        return None
    end = radii[inside].max() + 1 / _SHELLS
    radii[1:] += 1e-6  # so that rows at one position come after a row's own variance
    return np.append(radii[inside], end), np.append(covariance[inside], 0)
