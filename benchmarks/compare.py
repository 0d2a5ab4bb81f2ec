"""Bin the same fields with several codes, and print quality and speed as ratios to the first."""

import argparse
from itertools import product

import fields
from codes import CODES, timed
from score import score

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--codes", nargs="+", choices=CODES, default=["powerbin", "refined", "floor"])
parser.add_argument("--fields", nargs="+", default=["ngc2273", *fields.MOCKS])
parser.add_argument("--sides", nargs="+", type=int, default=[200])
parser.add_argument("--seeds", nargs="+", type=int, default=[0])
args = parser.parse_args()

for code in args.codes:
    timed(CODES[code], fields.poisson(24), patience=1e-9)  # imports stay out of the timing
print(
    "field      side seed code        seconds  speed   bins  scatter(x)  scatter10(x)  inertia(+)  "
    "worst below dents split"
)
for name, side, seed in product(args.fields, args.sides, args.seeds):
    if name == "ngc2273" and (side, seed) != (args.sides[0], args.seeds[0]):
        continue
    field = fields.ngc2273() if name == "ngc2273" else fields.MOCKS[name](side, seed)
    for code in args.codes:
        labels, seconds = timed(CODES[code], field)
        s = score(field, labels)
        if code == args.codes[0]:
            peer, peer_seconds = s, seconds
        print(
            f"{name:10} {side:4} {seed:4} {code:10} {seconds:8.3f} {peer_seconds / seconds:6.0f} "
            f"{s.bins:6} {s.scatter:6.2f} {s.scatter / peer.scatter:4.2f} {s.scatter10:8.2f} "
            f"{s.scatter10 / peer.scatter10:4.2f} {s.inertia:6.3f} {s.inertia - peer.inertia:+.3f} "
            f"{s.worst:4.2f} {s.below:5} {s.dents:5.2f} {s.split:5}",
            flush=True,
        )
