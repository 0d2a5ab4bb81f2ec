"""The values that options may take. It imports nothing, so that ``--help`` is quick."""

METHODS = ("refined", "cvt", "wvt", "power", "accretion", "quadtree", "lloyd", "slit")
WEIGHTINGS = ("uniform", "optimal")
STATISTICS = ("mean", "median")
COMBINES = ("sum", "mean")
MEDIA = ("air", "vacuum")
NOISE_KINDS = ("sigma", "variance", "ivar", "sn")
FORMATS = ("ngist", "dynamite", "ds9", "cube")
FIGURES = ("summary", "bins", "outlines", "sn", "delaunay")


def choose(name: str, value: object, choices: tuple[str, ...]) -> None:
    """Raise unless the value is one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, but is {value!r}")
