"""Warnings, types, optional extras, and the reduction of any array to a plain one."""

from ._arrays import (
    FWHM_PER_SIGMA,
    LIGHT_SPEED,
    UnitMismatch,
    bin_column,
    check_range,
    check_shape,
    plain,
    plain_labels,
    plain_positions,
    signal_and_noise,
)
from ._extras import need
from ._measured_map import MeasuredMap, SharedNoise, measured_map, provenance_of, shared_noise_of
from ._threads import thread_count, thread_limit, threads_asked_for
from ._typing import SKY_AXES, Array, FilePath, Progress
from ._warnings import VoronoibinWarning, collected, one_line, quietly, recorded, warn

__all__ = [
    "FWHM_PER_SIGMA",
    "LIGHT_SPEED",
    "SKY_AXES",
    "Array",
    "FilePath",
    "MeasuredMap",
    "Progress",
    "SharedNoise",
    "UnitMismatch",
    "VoronoibinWarning",
    "bin_column",
    "check_range",
    "check_shape",
    "collected",
    "measured_map",
    "need",
    "one_line",
    "plain",
    "plain_labels",
    "plain_positions",
    "provenance_of",
    "quietly",
    "recorded",
    "shared_noise_of",
    "signal_and_noise",
    "thread_count",
    "thread_limit",
    "threads_asked_for",
    "warn",
]
