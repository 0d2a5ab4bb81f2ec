"""Small random fields, and what the kernels should make of them, in plain NumPy and SciPy."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from voronoibin.core._kernels.accrete import accrete, flood, seed_order
from voronoibin.core._kernels.correlation import Correlation
from voronoibin.core._kernels.partition import Partition
from voronoibin.core.mesh._mesh import UNIT_BALL, Mesh, image_lattice, lattice_mesh

MODELS = ["plain", "law", "pairs", "custom"]
SHAPES = [(150,), (18, 21), (6, 7, 8)]
FLOOR = 0.8


@dataclass
class Field:
    mesh: Mesh
    signal: np.ndarray
    variance: np.ndarray
    target: float
    model: str = "plain"

    def __post_init__(self):
        n = len(self.mesh)
        self.xyz = self.mesh.nodes[:, :3].astype(float)
        self.links = np.repeat(np.arange(n), np.diff(self.mesh.first)), self.mesh.neighbour
        if self.model == "pairs":
            self.rho = np.eye(n)
            self.rho[self.links] = 0.15
        self.law = 1 + 0.3 * np.log10(np.arange(9).clip(1))
        self.brightness = (self.signal / np.sqrt(self.variance)).astype("f4")

    def sn(self, pixels):
        noise = np.sqrt(self.variance[pixels])
        linked = self.rho[np.ix_(pixels, pixels)] @ noise if self.model == "pairs" else noise
        sn = self.signal[pixels].sum() / np.sqrt(noise @ linked)
        return sn / self.law[min(len(pixels), 8)] if self.model == "law" else sn

    def ratios(self, labels):
        return np.array([self.sn(pixels) / self.target for pixels in members(labels)])

    def partition(self, labels=None, floor=FLOOR):
        mesh, options = self.mesh, {}
        if self.model == "law":
            options["law"] = self.law
        elif self.model == "custom":
            options["sn_func"] = self.sn
        elif self.model == "pairs":
            options["correlation"] = Correlation(
                np.sqrt(self.variance),
                mesh.neighbour,
                self.rho[self.links],
                first=mesh.first.astype(np.longlong),
            )
        graph = mesh.nodes, mesh.dimensions, mesh.first, mesh.neighbour
        bins = Partition(*graph, self.signal, self.variance, self.target, floor=floor, **options)
        if labels is not None:
            bins.labels[:] = labels
            bins.tally()
        return bins

    def rough_bins(self):
        """Accreted bins, which have absorbed those that failed."""
        bins = self.partition()
        accrete(bins, seed_order(self.brightness, 8), self.brightness, np.inf)
        bins.tally()
        flood(bins, np.append(bins.sums["ratio"] < FLOOR, True)[bins.labels].view(np.uint8))
        bins.tally()
        return bins

    def pieces(self, labels):
        a, b = self.links
        same = labels[a] == labels[b]
        ends = a[same].astype(np.intc), b[same]
        matrix = sparse.coo_array((np.ones(same.sum()), ends), shape=(len(labels),) * 2)
        return sparse.csgraph.connected_components(matrix, directed=False)[1]

    def broken(self, labels):
        """The bins that are in several pieces."""
        piece = self.pieces(labels)
        return {labels[p[0]] for p in members(labels) if len(set(piece[p])) > 1}

    def touching(self, labels):
        a, b = (labels[end] for end in self.links)
        return {(i, j) for i, j in zip(a, b, strict=True) if 0 <= i < j}

    def moment(self, pixels):
        return ((self.xyz[pixels] - self.xyz[pixels].mean(axis=0)) ** 2).sum()

    def inertia(self, pixels):
        """The moment of inertia of unit cubes, over that of a ball of their volume."""
        n, d = len(pixels), self.mesh.dimensions
        return (self.moment(pixels) / n + d / 12) / (d / (d + 2) * (n / UNIT_BALL[d]) ** (2 / d))

    def assert_consistent(self, bins):
        """The invariants of partition.pxd that can be seen from Python."""
        labels = bins.labels
        assert labels.min() >= -1
        assert labels.max() < bins.n_bins
        assert np.array_equal(bins.sums["n"], np.bincount(labels + 1, None, bins.n_bins + 1)[1:])
        for pixels in members(labels):
            sums = bins.sums[labels[pixels[0]]]
            expected = {
                "count": len(pixels),
                "area": len(pixels),
                "signal": self.signal[pixels].sum(),
                "variance": self.variance[pixels].sum(),
                "moment": self.moment(pixels),
                "ratio": self.sn(pixels) / self.target,
                **dict(zip("xyz", self.xyz[pixels].mean(axis=0), strict=True)),
            }
            found = [sums[name] for name in expected]
            np.testing.assert_allclose(found, list(expected.values()), rtol=1e-9, atol=1e-8)
            assert sums["anchor"] in pixels
        assert set(map(tuple, bins.adjacent())) == self.touching(labels)


def members(labels):
    """The pixels of each bin that has any."""
    return [np.flatnonzero(labels == label) for label in np.unique(labels[labels >= 0])]


def grid(shape):
    return lattice_mesh(image_lattice(shape, (1.0,) * len(shape)), trust=True)


def random_field(seed, shape=(18, 21), model="plain", size=12, holes=0.08):
    """A noisy gradient with holes, whose typical bin has about this many pixels."""
    rng = np.random.default_rng(seed)
    holes = holes / 4 if len(shape) == 1 else holes  # each one cuts a line in two
    mesh = grid(shape).subset(rng.random(np.prod(shape)) >= holes)
    x = mesh.nodes[:, 0].astype(float)
    signal = np.exp(0.5 - x / x.max()) * rng.uniform(0.7, 1.3, len(mesh))
    return Field(mesh, signal, rng.uniform(0.8, 1.2, len(mesh)), np.sqrt(size), model)


def even_field(shape, size):
    """One in which a bin of this many pixels is just at the target."""
    ones = np.ones(np.prod(shape))
    return Field(grid(shape), ones, ones, np.sqrt(size))
