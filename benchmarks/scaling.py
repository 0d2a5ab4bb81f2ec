"""How time and memory grow with the number of pixels."""

import argparse
import tracemalloc
from contextlib import suppress
from dataclasses import replace

import fields
import numpy as np
import scenes
from codes import CODES, timed


def huge(side):
    """Seven bins, however large the field."""
    field = fields.poisson(side)
    return replace(field, target_sn=np.sqrt(field.signal.sum() / 7))


def noise(side):
    """No signal at all: the time is that taken to say so."""
    field, rng = fields.poisson(side), np.random.default_rng(0)
    return replace(field, signal=rng.standard_normal(side**2), noise=np.ones(side**2))


def blank(side):
    """One small source in blank sky."""
    field = noise(side)
    source = 200 * np.exp(-np.hypot(field.x - side / 2, field.y - side / 2) / 10)
    return replace(field, signal=field.signal + source)


def galaxy(side):
    """A galaxy that fades into sky."""
    scene = scenes.galaxy(side=side)
    maps = {"signal": scene.signal.ravel(), "noise": scene.noise.ravel()}
    return replace(fields.poisson(side), **maps, target_sn=scene.target_sn)


def attempt(field):
    with suppress(ValueError):
        return CODES[args.code](field)


FIELDS = {**fields.MOCKS, "huge": huge, "noise": noise, "blank": blank, "galaxy": galaxy}
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--code", choices=CODES, default="refined")
parser.add_argument(
    "--fields",
    nargs="+",
    choices=FIELDS,
    default=["poisson", "galaxy", "sky", "huge", "noise", "blank"],
)
parser.add_argument("--sides", nargs="+", type=int, default=[316, 1000, 3162])
args = parser.parse_args()

print("field        pixels  seconds  growth  bytes/pixel")
for name in args.fields:
    before = np.nan
    for side in args.sides:
        field = FIELDS[name](side)
        seconds = timed(attempt, field, patience=10)[1]
        tracemalloc.start()
        timed(attempt, field, patience=1e-9)
        peak = tracemalloc.get_traced_memory()[1] / field.x.size
        tracemalloc.stop()
        print(
            f"{name:10} {field.x.size:8} {seconds:8.3f} {seconds / before:7.1f} {peak:12.0f}",
            flush=True,
        )
        before = seconds
