"""The figure of the default method's stages. It calls the package's private steps one by one."""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import voronoibin as vb
from voronoibin._options._table import BinOptions
from voronoibin.core._bin_maps import make_field
from voronoibin.core._kernels.accrete import accrete, seed_order
from voronoibin.core.edge._sources import find_sources
from voronoibin.core.methods.refined._growth import absorb_leftovers
from voronoibin.core.methods.refined._relaxation import relax_bins
from voronoibin.core.model._partition import empty_partition
from voronoibin.plotting import plot_bins

TARGET, SHAPE = 20, (90, 120)
y, x = np.indices(SHAPE)
truth = 25 * np.exp(-np.hypot(x - 50 + 0.3 * (y - 42), (y - 42) / 0.65) / 8)
truth += 9 * np.exp(-np.hypot(x - 104, y - 72) / 2.5)
image = truth + np.random.default_rng(0).standard_normal(SHAPE)

field = make_field(image, 1, None, BinOptions())
light = field.light
inside = find_sources(light, TARGET, 0.8 * TARGET).island >= 0
model, mesh = field.model.subset(inside), field.mesh.subset(inside)
bins = empty_partition(model, mesh, TARGET)

figure, axes = plt.subplots(2, 3, figsize=(8.4, 4.7), layout="constrained")
titles = ["The data", "Smoothed, with contours", "The edge", "Accreted", "Relaxed"]
for ax, title in zip(axes.flat, [*titles, "Traded, with the sky in grey"], strict=True):
    ax.set(xticks=[], yticks=[])
    ax.set_title(title, size=10)
smoothed = light.sn.reshape(SHAPE)
for ax, values in zip(axes[0], (image, smoothed, image), strict=True):
    ax.imshow(np.arcsinh(values), origin="lower", cmap="gray_r", vmin=-1.5, vmax=4)
axes[0, 1].contour(smoothed, 2.0 ** np.arange(-3, 4), colors="C0", linewidths=0.6)
axes[0, 2].contour(inside.reshape(SHAPE), [0.5], colors="C3", linewidths=1)


def draw_bins(ax):
    labels = np.full(image.size, -1)
    labels[inside] = bins.labels
    colours = np.append(np.random.default_rng(1).random(labels.max() + 1), np.nan)
    ax.imshow(colours[labels].reshape(SHAPE), origin="lower", cmap="turbo", interpolation="none")


accrete(bins, seed_order(light.sn[inside], 10), light.sn[inside], 4)
absorb_leftovers(bins, mesh)
draw_bins(axes[1, 0])
relax_bins(bins, mesh, model, steps=24)
draw_bins(axes[1, 1])
with warnings.catch_warnings(action="ignore", category=vb.VoronoibinWarning):
    plot_bins(vb.bin_image(image, 1, TARGET), axes[1, 2])
