"""Sources that fade into blank sky, with known truth, and a score for the bins at their edge."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, spatial

import voronoibin as vb


@dataclass(frozen=True)
class Scene:
    """Maps of one shape. ``beam`` is the sigma of the noise's Gaussian correlation, in pixels."""

    truth: np.ndarray
    signal: np.ndarray
    noise: np.ndarray
    target_sn: float
    beam: float = 0.0


@dataclass(frozen=True)
class Edge:
    """Judged against the truth, over the bins that are neither flagged as short nor left out."""

    bins: int
    light: float
    """Their share of the true flux."""
    empty: int
    """Bins whose true S/N is under 1."""
    dilution: float
    """The most that any bin's S/N would rise, as a factor, if it shed its faintest pixels."""
    hollow: float
    """The most of its convex hull that any bin of 50 pixels or more fails to fill."""
    outline: float
    """Overlap (intersection over union) with the true isophote of the same area."""


def galaxy(seed: int = 0, side: int = 160) -> Scene:
    """A disc and bulge in a wide window: the noise is per channel, and the map is far quieter."""
    rng = np.random.default_rng(seed)
    return _observed(_galaxy(rng, side), rng, 30, channels=300)


def image(seed: int = 0, side: int = 160) -> Scene:
    """The same in a single image."""
    rng = np.random.default_rng(seed)
    return _observed(_galaxy(rng, side), rng, 30)


def faint_line(seed: int = 0, side: int = 160) -> Scene:
    """An emission-line map, at the low target that is usual for lines."""
    rng = np.random.default_rng(seed)
    return _observed(_galaxy(rng, side) / 10, rng, 3)


def deep_field(seed: int = 0, side: int = 240) -> Scene:
    """Many small sources, most too faint for a bin, on sky that is slightly under-subtracted."""
    rng = np.random.default_rng(seed)
    truth = np.zeros((side, side))
    y, x = np.indices(truth.shape)
    for rank in range(1, side**2 // 1000):
        (cx, cy), size = rng.uniform(0, side, 2), rng.uniform(1.5, 3.5)
        truth += 60 / rank**1.2 * (1 + ((x - cx) ** 2 + (y - cy) ** 2) / (2 * size**2)) ** -2.5
    return _observed(truth, rng, 10, channels=20, pedestal=0.03)


def beam(seed: int = 0, side: int = 160) -> Scene:
    """An interferometer's map of a galaxy: the noise is as smooth as the source."""
    rng = np.random.default_rng(seed)
    width = 1.5
    truth = ndimage.gaussian_filter(_galaxy(rng, side), width)
    noise = ndimage.gaussian_filter(rng.standard_normal(truth.shape), width, mode="wrap")
    signal = truth + noise * 2 * np.sqrt(np.pi) * width
    return Scene(truth, signal, np.ones_like(truth), 5, np.sqrt(2) * width)


def diffuse(seed: int = 0, side: int = 160) -> Scene:
    """A nucleus in a wide, flat and very faint disc, which must not be taken for sky."""
    rng = np.random.default_rng(seed)
    radius = _radius(rng, side)
    truth = 40 * np.exp(-radius / 2.5) + 0.5 / (1 + np.exp((radius - 0.42 * side) / 3))
    return _observed(truth, rng, 10, channels=300)


def knots(seed: int = 0, side: int = 160) -> Scene:
    """A map of a line: faint, diffuse gas between more H II regions than it would make bins."""
    rng = np.random.default_rng(seed)
    radius, regions = _radius(rng, side) / side, np.zeros((side, side))
    regions.flat[rng.choice(np.flatnonzero(radius < 0.37), side**2 // 400)] = 600
    truth = 0.6 / (1 + np.exp((radius - 0.42) * side)) + ndimage.gaussian_filter(regions, 1.2)
    return _observed(truth, rng, 10)


def negative_patch(seed: int = 0, side: int = 160) -> Scene:
    """A small galaxy, and far from it a deep hole, as absorption or a bad subtraction leaves."""
    rng = np.random.default_rng(seed)
    y, x = np.indices((side, side)) / side
    truth = 20 * np.exp(-24 * np.hypot(x - 0.75, y - 0.75))
    return _observed(truth, rng, 10, pedestal=-60 * np.exp(-14 * np.hypot(x - 0.25, y - 0.25)))


def blank(seed: int = 0, side: int = 160) -> Scene:
    """Nothing but noise."""
    return _observed(np.zeros((side, side)), np.random.default_rng(seed), 3)


SCENES: dict[str, Callable[..., Scene]] = {
    scene.__name__: scene
    for scene in (
        galaxy,
        image,
        faint_line,
        deep_field,
        beam,
        diffuse,
        knots,
        negative_patch,
        blank,
    )
}


GOALS = {
    "galaxy": (0.95, 1.2, 0.06, 0.95),
    "image": (0.95, 1.25, 0.08, 0.90),
    "diffuse": (0.95, 1.25, 0.10, 0.92),
    "faint_line": (0.80, 1.25, 0.20, 0.80),
    "beam": (0.93, 1.5, 0.15, 0.80),
    "knots": (0.95, 3.0, 0.45, 0.88),
    "negative_patch": (0.80, 1.25, 0.10, 0.80),
    "deep_field": (0.55, 1.5, 0.20, 0),
}
"""The least light, the most dilution and hollowness, and the least overlap of the outline."""


def misses(name: str, edge: Edge) -> list[str]:
    """The goals that a run does not meet."""
    if name == "blank":
        return ["bins"] if edge.bins else []
    light, dilution, hollow, outline = GOALS[name]
    met = {
        "light": edge.light >= light,
        "dilution": edge.dilution <= dilution,
        "hollow": edge.hollow <= hollow,
        "outline": edge.outline >= outline,
        "empty": edge.empty <= 0.02 * edge.bins,
    }
    return [goal for goal, ok in met.items() if not ok]


def judge(scene: Scene, labels: np.ndarray) -> Edge:
    """Score a map of labels in which flagged and unbinned pixels are -1."""
    good = labels >= 0
    empty, dilution, hollow = 0, 1.0, 0.0
    for y, x in ndimage.value_indices(labels, ignore_value=-1).values():
        order = np.argsort(-scene.truth[y, x], kind="stable")
        y, x = y[order], x[order]
        sn = _growth(scene, y, x)
        empty += sn[-1] < 1
        dilution = max(dilution, sn.max() / sn[-1] if sn[-1] >= 1 else 1)
        if y.size >= 50:
            hollow = max(hollow, 1 - y.size / _hull_pixels(y, x))
    isophote = scene.truth >= np.sort(scene.truth, axis=None)[-max(good.sum(), 1)]
    return Edge(
        bins=np.unique(labels[good]).size,
        light=float(scene.truth[good].sum() / max(scene.truth.sum(), 1e-300)),
        empty=int(empty),
        dilution=float(dilution),
        hollow=float(hollow),
        outline=float((good & isophote).sum() / (good | isophote).sum()),
    )


def good_labels(scene: Scene, **options: object) -> np.ndarray:
    """Bin with voronoibin. If it finds that the target cannot be reached, there are no bins."""
    if scene.beam:
        options["covariance"] = vb.GaussianCovariance(scene.beam)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            binning = vb.bin_image(scene.signal, scene.noise, scene.target_sn, **options)
        except ValueError:
            return np.full(scene.truth.shape, -1)
    return np.where(binning.short[binning.labels], -1, binning.labels)


def _growth(scene: Scene, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The true S/N of the first pixel, of the first two, and so on."""
    noise = scene.noise[y, x]
    variance = noise**2
    if scene.beam:
        tree = spatial.KDTree(np.column_stack([x, y]))
        i, j = tree.query_pairs(4 * scene.beam, output_type="ndarray").T
        rho = np.exp(-((x[i] - x[j]) ** 2 + (y[i] - y[j]) ** 2) / (2 * scene.beam**2))
        variance = variance + 2 * np.bincount(j, rho * noise[i] * noise[j], y.size)
    return np.cumsum(scene.truth[y, x]) / np.sqrt(np.cumsum(variance))


def _hull_pixels(y: np.ndarray, x: np.ndarray) -> int:
    if np.ptp(y) == 0 or np.ptp(x) == 0:
        return y.size
    faces = spatial.ConvexHull(np.column_stack([y, x])).equations
    box = np.mgrid[y.min() : y.max() + 1, x.min() : x.max() + 1].reshape(2, -1).T
    return int((box @ faces[:, :2].T + faces[:, 2] < 1e-9).all(axis=1).sum())


def _radius(rng: np.random.Generator, side: int) -> np.ndarray:
    y, x = np.indices((side, side)) - side * rng.uniform(0.47, 0.53, (2, 1, 1))
    angle, ratio = rng.uniform(0, np.pi), rng.uniform(0.5, 0.9)
    c, s = np.cos(angle), np.sin(angle)
    return np.hypot(c * x + s * y, (c * y - s * x) / ratio)


def _galaxy(rng: np.random.Generator, side: int) -> np.ndarray:
    radius = _radius(rng, side)
    return 60 * np.exp(-20 * radius / side) + 200 * np.exp(-((radius / 2) ** 0.7))


def _observed(
    truth: np.ndarray,
    rng: np.random.Generator,
    target: float,
    channels: int = 1,
    pedestal: float | np.ndarray = 0,
) -> Scene:
    noise = np.sqrt(1 + truth / 20)
    return Scene(truth, truth + pedestal + rng.normal(0, noise / np.sqrt(channels)), noise, target)
