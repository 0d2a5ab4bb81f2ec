"""Options as header cards, and back."""

import json
import string
from typing import Any
from urllib.parse import quote, unquote

from astropy.io import fits

_PLAIN = (
    string.ascii_letters
    + string.digits
    + string.punctuation.replace("%", "").replace("'", "").replace("&", "")
    + " "
)

# Keyword, name in the options, comment. Values that are lists or tables are held as JSON.
BINNING = (
    ("METHOD", "method", "binning method"),
    ("WEIGHTNG", "weighting", "uniform or optimal"),
    ("ASKEDSN", "target_sn", "target_sn as given"),
    ("MINSN", "min_sn", "least S/N of any bin"),
    ("ASKEDNB", "n_bins", "n_bins as given"),
    ("MINPIXSN", "min_pixel_sn", "cut on the S/N of a spaxel"),
    ("ISOPHOTE", "isophote_sn", "S/N of the limiting isophote"),
    ("ROUNDNES", "roundness", "limit of accretion"),
    ("FRACTION", "fraction", "of the target, for an accreted bin to succeed"),
    ("MAXITER", "max_iter", "most steps of iteration"),
    ("SEED", "seed", "of the random start"),
    ("SNFUNC", "sn_func", "name of the user's measure of S/N"),
)
CUBE = (
    ("INPUT", "input", ""),
    ("LAYOUT", "instrument", "conventions assumed for the input"),
    ("FLUXHDU", "hdu", "HDU of the flux"),
    ("VARIANCE", "variance", ""),
    ("SIGMA", "sigma", ""),
    ("IVAR", "ivar", ""),
    ("MASKHDU", "mask", "HDU of the mask"),
    ("MASKBITS", "mask_bits", "bits that mean bad data"),
    ("MASKMORE", "extra_mask", ""),
    ("POISSON", "poisson", "counts per unit of the image"),
    ("STOKES", "stokes", "plane taken"),
    ("FLUXUNIT", "unit", ""),
    ("SPECUNIT", "spectral_unit", "as given"),
    ("ASMEDIUM", "medium", "as given"),
    ("WINDOW", "window", ""),
    ("CONTBAND", "continuum", ""),
    ("WINUNIT", "window_unit", "unit of WINDOW and CONTBAND"),
    ("REDSHIFT", "redshift", "windows are in this rest frame"),
    ("STATIST", "statistic", "over the window"),
    ("MINVALID", "min_valid", "least valid fraction of the window"),
    ("COVASKED", "covariance", "covariance as given"),
    ("COVTABLE", "correlation", "HDU of the input that gave the matrix"),
    ("BINSFROM", "binning", ""),
    ("VELSCALE", "velscale", "[km/s] width of a logarithmic channel"),
    ("RESTZ", "rest_frame", "redshift taken out of WAVE"),
)
_JSON = ("mask_bits", "window", "continuum")
Keywords = tuple[tuple[str, str, str], ...]


def escape(text: str) -> str:
    """Text as printable ASCII; other characters are percent-encoded, as in a URL."""
    return quote(text, _PLAIN, errors="surrogateescape")


def unescape(text: str) -> str:
    """Undo `escape`."""
    return unquote(text, errors="surrogateescape")


def put(header: fits.Header, keywords: Keywords, options: dict[str, Any]) -> None:
    """Record the options that have a keyword."""
    for keyword, name, comment in keywords:
        if name in options:
            value = json.dumps(options[name]) if name in _JSON else options[name]
            value = escape(value) if isinstance(value, str) else value
            header[keyword] = (value, comment if len(str(value)) < 19 else "")


def get(header: fits.Header, keywords: Keywords) -> dict[str, Any]:
    """Undo `put`."""
    options = {}
    for keyword, name, _ in keywords:
        if keyword in header:
            value = header[keyword]
            value = unescape(value) if isinstance(value, str) else value
            options[name] = json.loads(value) if name in _JSON else value
    return options
