"""The correlation of an image's noise, measured on its blank sky."""

import math

import numpy as np

from .._utils._typing import Array
from ..core.model._covariance import MeasuredCovariance
from ._between_spaxels import lag_sums
from ._statistics import MAD_TO_SIGMA, SIGNIFICANT

_TILE = 48  # pixels along the side of a tile, which has a sloping sky of its own
_SMALLEST_TILE = 20  # pixels; a narrower one has no room for the correlation to end
_MOST_TILES = 49  # the sample of a large image
_FEWEST_PIXELS = 1000  # of blank sky
_LEAST_BLANK = 0.25  # the share of a tile's valid pixels that must be blank for it to be used
_FLAT = 0.5  # sigmas of one pixel; the most by which a tile's sky may differ from the image's
_LEAST_SKY = 0.15  # the share of the tiles that must agree so well
_COMMONEST = 0.2  # the share of the pixels with one value, above which they are counts or a model
_REACH = 14  # pixels; the greatest offset at which a correlation is sought
_WEAKEST = 0.04  # a lesser correlation of neighbours counts as none
_NEGLIGIBLE = 0.004  # a ring's mean correlation under this counts as none
_QUIETEST = 0.3  # of the stated noise; what is left in a quieter map is not that noise
_LOUDEST = 4.0  # times the stated noise; a greater scatter is taken for the source's structure
_UNDERSTATED = 1.15  # times the stated noise; independent pixels that scatter more are rescaled
_MOST_SKEW = 0.25  # of the sky's local means; noise has none, and faint sources have more
# Sources are sought in boxes of these half-widths, above these many sigmas, and masked this far.
_SEARCHES = (0, 5.0, 1), (1, 4.0, 3), (4, 3.3, 5)


def image_covariance(signal: Array, noise: Array) -> MeasuredCovariance | None:
    """The correlation of the noise in a 2-D image, which is NaN where it is masked.

    It is None if the noise is independent and as stated, and wherever the image cannot tell.
    """
    if min(signal.shape) < _SMALLEST_TILE:
        return None
    signal, noise, corners = _tiles(signal, noise)
    valid = np.isfinite(signal)
    if valid.sum() < _FEWEST_PIXELS or _is_discrete(signal[valid]):
        return None
    return _correlated(signal, noise, corners) or _understated(signal, noise, corners)


def _correlated(signal: Array, noise: Array, corners: Array) -> MeasuredCovariance | None:
    """The correlation in the blank parts of some tiles, if there is any."""
    if not _neighbours_are_alike(signal, noise):
        return None
    residual, blank = _blank_sky(signal, noise, corners)
    if blank.sum() < _FEWEST_PIXELS:
        return None
    if (covariance := _covariance(residual * blank, blank)) is None:
        return None
    variance = covariance.flat[covariance.size // 2]
    if not _QUIETEST < (scale := math.sqrt(variance)) < _LOUDEST:
        return None
    rho = (covariance + covariance[::-1, ::-1]) / (2 * variance)
    error = math.sqrt(np.sum(rho**2) / blank.sum())  # of each correlation
    model = MeasuredCovariance(rho, scale if abs(scale - 1) > 0.01 + 2 * error else 1.0)
    if model.at(np.eye(2)).max() < max(_WEAKEST, 4 * error):
        return None
    return None if _is_light(model, error, residual, blank) else model


def _understated(signal: Array, noise: Array, corners: Array) -> MeasuredCovariance | None:
    """A scale for independent noise, if sky at a level of 0 scatters by more than is stated."""
    steps = abs(np.diff(signal[:, ::4])) / np.hypot(noise[:, ::4, 1:], noise[:, ::4, :-1])
    steps = steps[np.isfinite(steps)]
    if not len(steps) or (scatter := MAD_TO_SIGMA * np.median(steps)) < _UNDERSTATED:
        return None
    residual, blank = _blank_sky(signal / scatter, noise, corners)
    if blank.sum() < _FEWEST_PIXELS or abs(np.median((signal / noise)[blank])) > _FLAT * scatter:
        return None
    scale = float(scatter * residual[blank].std())
    return MeasuredCovariance(np.ones((1, 1)), scale) if scale > _UNDERSTATED else None


def _tiles(signal: Array, noise: Array) -> tuple[Array, Array, Array]:
    """Tiles spread over the image, in units of its typical noise, and the (y, x) where each starts.

    Masked pixels have a signal of NaN and a noise of 1.
    """
    # Even a small image is cut up, since only the agreement of tiles shows that they are sky.
    height, width = (n // max(round(n / _TILE), min(n // _SMALLEST_TILE, 2)) for n in signal.shape)
    rows, columns = signal.shape[0] // height, signal.shape[1] // width
    signal, noise = (
        each[: rows * height, : columns * width].reshape(rows, height, columns, width)
        for each in (signal, noise)
    )
    coarse = np.isfinite(signal[:, ::4, :, ::4]) & (noise[:, ::4, :, ::4] > 0)
    filled = coarse.mean(axis=(1, 3))
    y, x = np.nonzero(filled >= filled.max() / 3)
    # Steps of the golden ratio spread the sample, and never fall in step with the rows.
    chosen = np.argsort(np.arange(len(y)) * (math.sqrt(5) - 1) / 2 % 1)[:_MOST_TILES]
    signal, noise = (each[y[chosen], :, x[chosen]] for each in (signal, noise))
    valid = np.isfinite(signal) & np.isfinite(noise) & (noise > 0)
    unit = float(np.median(noise[valid][::16])) if valid.any() else 1.0
    corners = np.column_stack([y * height, x * width])[chosen]
    return np.where(valid, signal / unit, np.nan), np.where(valid, noise / unit, 1), corners


def _is_discrete(values: Array) -> bool:
    """Whether many pixels share one value, as they do in sparse counts, however scaled."""
    some = values[:: len(values) // 5000 + 1]
    return bool(np.unique(some, return_counts=True)[1].max() > _COMMONEST * len(some))


def _neighbours_are_alike(signal: Array, noise: Array) -> bool:
    """A quick first look: whether adjacent pixels differ less than those three apart."""
    for values, sigma in (signal, noise), (signal.swapaxes(1, 2), noise.swapaxes(1, 2)):
        near, far = (
            abs(values[:, lag : lag - 4] - values[:, :-4])
            / (sigma[:, lag : lag - 4] + sigma[:, :-4])
            for lag in (1, 3)
        )
        both = np.isfinite(near + far)
        near, far = near[both], far[both]
        if len(far):
            limit = 3 * far.mean()
            if near.clip(max=limit).sum() < (1 - _WEAKEST / 3) * far.clip(max=limit).sum():
                return True
    return False


def _blank_sky(signal: Array, noise: Array, corners: Array) -> tuple[Array, Array]:
    """Each pixel's distance from its tile's sky in stated sigmas, and which pixels are blank."""
    blank = valid = np.isfinite(signal)
    signal = np.where(valid, signal, 0)
    for _ in range(4):
        residual = np.where(valid, (signal - _planes(signal, noise, blank)) / noise, 0)
        sources = np.zeros_like(valid)
        for half, limit, margin in _SEARCHES:
            local = _local_sums(residual, valid, half)
            # Measured in each tile, so that one that a galaxy fills does not raise the limit.
            spreads = [
                np.median(abs(tile[sky][::3]))
                for tile, sky in zip(local, blank, strict=True)
                if sky.any()
            ]
            spread = MAD_TO_SIGMA * np.median(spreads)
            sources |= _box_sums(valid & (abs(local) > limit * spread), margin) > 0
        blank = valid & ~sources
        blank[blank.sum(axis=(1, 2)) < _LEAST_BLANK * valid.sum(axis=(1, 2))] = False
        if not blank.any():
            break
    sky = _planes(signal, noise, blank)
    blank[~_on_one_plane(sky, noise, blank, corners)] = False
    return (signal - sky) / noise, blank


def _on_one_plane(sky: Array, noise: Array, blank: Array, corners: Array) -> Array:
    """Which tiles share one sky, which may slope. A galaxy that fills the field leaves none."""
    tile, y, x = (np.array(np.nonzero(blank[:, ::4, ::4])).T * (1, 4, 4)).T
    terms = np.column_stack([np.ones(len(tile)), corners[tile] + np.column_stack([y, x])])
    terms, levels = terms / noise[tile, y, x, None], sky[tile, y, x] / noise[tile, y, x]
    count = np.bincount(tile, minlength=len(sky))
    kept = count > 0
    while kept.sum() >= max(_LEAST_SKY * len(sky), 2):
        used = kept[tile]
        miss = levels - terms @ np.linalg.lstsq(terms[used], levels[used], rcond=None)[0]
        misfit = np.where(kept, np.bincount(tile, miss**2, len(sky)) / count.clip(1), 0)
        if misfit.max() < _FLAT**2:
            return kept
        kept[np.argmax(misfit)] = False
    return np.zeros_like(kept)


def _planes(signal: Array, noise: Array, used: Array) -> Array:
    """A plane through the used pixels of each tile."""
    y, x = np.indices(signal.shape[1:]).reshape(2, -1) / _TILE - 0.5
    terms = np.stack([np.ones_like(x), x, y])
    weights, values = (each.reshape(len(signal), -1) for each in (used / noise**2, signal))
    # einsum, since a matrix product would start threads of its own, whatever the caller allows.
    normal = np.einsum("tp,ijp->tij", weights, terms[:, None] * terms)
    fit = np.linalg.pinv(normal, 1e-8) @ np.einsum("tp,ip->ti", weights * values, terms)[..., None]
    return np.asarray(np.einsum("ti,ip->tp", fit[..., 0], terms).reshape(signal.shape))


def _box_sums(tiles: Array, half: int) -> Array:
    """The sum of the pixels that are within ``half`` of each, along both axes."""
    total = tiles.astype(np.float32)
    for _ in range(2):
        rows, total = total, total.copy()
        for step in range(1, half + 1):
            total[:, step:] += rows[:, :-step]
            total[:, :-step] += rows[:, step:]
        total = total.swapaxes(1, 2).copy()
    return total


def _local_sums(residual: Array, used: Array, half: int) -> Array:
    """Sums of the used pixels in boxes, over the root of their number."""
    return np.asarray(_box_sums(residual * used, half) / np.sqrt(_box_sums(used, half).clip(1)))


def _covariance(residual: Array, blank: Array) -> Array | None:
    """The covariance at each offset, out to the ring where it levels off; None if it never does."""
    reach = min(_REACH, min(blank.shape[1:]) // 2)
    pairs, products = (lag_sums(each, np.full(2, reach)) for each in (blank * 1.0, residual))
    table = products / pairs.clip(1)
    ring = abs(np.indices(table.shape) - reach).max(axis=0)
    for edge in range(1, reach - 1):
        # The sky's planes take a little from every offset, and faint wings add a little.
        beyond = (ring > edge) & (ring <= edge + 2)
        found = table - products[beyond].sum() / pairs[beyond].sum().clip(1)
        if found[reach, reach] <= abs(found[(ring > 0) & (ring <= edge)]).max():
            return None
        rho = found / found[reach, reach]
        error = math.sqrt(np.sum(rho[ring <= edge] ** 2) / blank.sum())
        rim = rho[ring == edge]
        if abs(rim.mean()) < _NEGLIGIBLE + error and abs(rim).max() < _WEAKEST + 3 * error:
            kept = slice(reach - edge, reach + edge + 1)
            return np.asarray(found[kept, kept])
    return None


def _is_light(model: MeasuredCovariance, error: float, residual: Array, blank: Array) -> bool:
    """Whether what neighbours share is the light of sources too faint to mask.

    Light on independent noise has three marks. A faint one may have another cause, so there must
    be two, or one that is plain.
    """
    step = np.eye(2)[[np.argmax(model.at(np.eye(2)))]]
    first, second = model.at(step)[0], model.at(2 * step)[0]
    local = _local_sums(residual, blank, 1)[blank]
    skew = np.mean(local**3) / np.mean(local**2) ** 1.5
    chance = SIGNIFICANT * math.sqrt(6 * max(model.correlation.sum(), 4) / len(local))
    marks = (
        # Neighbours differ by as much as independent pixels of the stated noise would.
        model.scale**2 * (1 - first) > 1 - _WEAKEST - 2 * error,
        # The correlation drops at once and then lingers. Smoothing gives about first**4.
        second > first**3 + error,
        skew > chance,
    )
    plain = second > max(first**2, first / 2) + error or skew > _MOST_SKEW + chance
    return bool(plain or np.count_nonzero(marks) >= 2)
