"""How well the bins follow sources that fade into sky, with and without a floor on the S/N."""

import argparse
from collections import Counter
from itertools import product

import numpy as np
from scenes import SCENES, good_labels, judge, misses

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--scenes", nargs="+", choices=SCENES, default=list(SCENES))
parser.add_argument("--sides", nargs="+", type=int, default=[100, 160, 250, 400])
parser.add_argument("--seeds", nargs="+", type=int, default=range(10))
args = parser.parse_args()

print("Each figure is the median, then the worst.")
print("scene      side  light      dilution   hollow     outline    runs that miss a goal")
for name in args.scenes:
    rows = {}
    for side, seed, floor in product(args.sides, args.seeds, (False, True)):
        scene = SCENES[name](seed, side)
        labels = good_labels(scene, min_sn=scene.target_sn if floor else None)
        rows.setdefault(side, []).append(judge(scene, labels))
    rows["all"] = [edge for edges in rows.values() for edge in edges]
    for side, edges in rows.items():
        figures = ""
        for figure, worst in ("light", min), ("dilution", max), ("hollow", max), ("outline", min):
            values = [getattr(edge, figure) for edge in edges]
            figures += f"{np.median(values):.2f} {worst(values):.2f}  "
        missed = [goals for edge in edges if (goals := misses(name, edge))]
        counts = Counter(goal for goals in missed for goal in goals)
        print(
            f"{name:10} {side:>4}  {figures}{len(missed)} of {len(edges)} {dict(counts) or ''}",
            flush=True,
        )
