"""The spectra of trial bins, in just the channels in which velocities are measured."""

from .._options._table import CoaddOptions
from .._utils._typing import Progress
from .._utils._warnings import collected
from ..adapters._window import span, window_channels, window_if_on
from ..cube._cube import with_channels
from ..noise._shared_error import SharedError
from ..noise._sky_terms import SkyTerms
from ._binned_cube import BinnedCube
from ._coadding import CoaddPlan


def window_spectra(job: CoaddPlan, progress: Progress | None) -> BinnedCube:
    """The job's spectra across its window and side bands; no other channel is read."""
    axis = job.cube.coordinates.axis
    channels = span(window_channels(axis, window_if_on(axis, job.binning.provenance.window)))
    cube, sky = with_channels(job.cube, channels), _sky_in(job.sky, channels)
    with collected():  # the real bins give the same warnings
        return job._replace(cube=cube, sky=sky, options=CoaddOptions()).run(progress)


def _sky_in(sky: SkyTerms, channels: slice) -> SkyTerms:
    def run_of(error: SharedError) -> SharedError:
        return SharedError(*(values[channels] for values in error))

    residual = sky.residual and sky.residual._replace(
        plane=sky.residual.plane[:, channels],
        if_left=run_of(sky.residual.if_left),
        if_subtracted=run_of(sky.residual.if_subtracted),
        level_if_left=0.0,
        level_if_subtracted=0.0,
    )
    return sky._replace(
        residual=residual,
        subtracted=sky.subtracted[:, channels],
        error=run_of(sky.error),
        level=0.0,  # a smooth level moves no line
    )
