"""A paragraph for a paper's methods, from what a result has recorded."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._options._provenance import Provenance, Window
from .._version import __version__
from ..core.binning._binning import Binning
from ..core.model._covariance import covariance_in_words
from ..noise._sky_residual import WHOLE_FIELD

if TYPE_CHECKING:
    from ._binned_spectra import BinnedSpectra

_PAPERS = {
    "Cappellari & Copin 2003": "MNRAS, 342, 345",
    "Cappellari 2025": "MNRAS, 544, 1432",
    "Diehl & Statler 2006": "MNRAS, 368, 497",
    "Law et al. 2016": "AJ, 152, 83",
    "Westfall et al. 2019": "AJ, 158, 231",
    "García-Benito et al. 2015": "A&A, 576, A135",
}
_METHODS = {
    "refined": "accretion (Cappellari & Copin 2003) and a power diagram (Cappellari 2025), with "
    "unpublished steps that find the edge of the source and trade pixels between bins",
    "wvt": "a weighted Voronoi tessellation (Cappellari & Copin 2003; Diehl & Statler 2006)",
    "power": "a centroidal power diagram (Cappellari 2025)",
    "cvt": "accretion and a centroidal Voronoi tessellation (Cappellari & Copin 2003)",
}
_SOURCES = {
    "auto": ", measured from the cube by an unpublished method",
    "image": ", measured on the blank sky by an unpublished method",
    "beam": ", as the beam implies",
    "matrix": " (Westfall et al. 2019)",
    "manga": " (Law et al. 2016)",
    "califa": " (García-Benito et al. 2015)",
}


def paragraph(result: "BinnedSpectra | Binning") -> str:
    """See `BinnedCube.describe`."""
    binning = result if isinstance(result, Binning) else result.binning
    provenance = result.provenance
    version = provenance.version or __version__
    sentences = [f"The data were binned with voronoibin {version}.", _window(provenance.window)]
    sentences += [_bins(binning, provenance), _variance(provenance), _noise(result)]
    if not isinstance(result, Binning):
        if result.stars:
            sentences.append(
                f"A {provenance.found['background']} was subtracted first, scaled to the flux of "
                "each spaxel by an unpublished method."
            )
        sentences.append(_alignment(result))
        grid = result.velscale
        sentences.append(
            f"The spectra were {'summed' if result.combine == 'sum' else 'averaged'}"
            + (", with optimal weights" if binning.options.get("weighting") == "optimal" else "")
            + (f", and resampled to channels of {grid:.4g} km/s." if grid else ".")
        )
        if provenance.found.get("flux_density"):
            sentences.append("They were converted to the total flux density of each bin.")
        if removed := provenance.found.get("rest_frame"):
            sentences.append(f"They were moved to the rest frame, for z = {removed:g}.")
        if steps := provenance.found.get("later_steps"):
            sentences.append(f"They were also {' and '.join(steps)}.")
    if reasons := ", ".join(f"{count} {why}" for why, count in binning.excluded.items()):
        sentences.append(f"Of the {binning.labels.size} pixels, these were left out: {reasons}.")
    if binning.short.all():
        sentences.append("Every bin is flagged as sky or as too faint.")
    elif binning.short.any():
        sentences.append(f"Of the bins, {binning.short.sum()} are flagged as sky or as too faint.")
    text = " ".join(filter(None, sentences))
    cited = "; ".join(f"{paper}, {place}" for paper, place in _PAPERS.items() if paper in text)
    return text + (f"\n\nReferences: {cited}." if cited else "")


def ranges_in_words(ranges: Sequence[Sequence[float]]) -> str:
    """As in "5100 to 5500 and 6000 to 6100"."""
    return " and ".join(f"{low:.6g} to {high:.6g}" for low, high in ranges)


def _window(window: Window | None) -> str:
    if window is None:
        return ""
    where = f"{ranges_in_words(window.ranges)} {window.unit}" if window.ranges else "all channels"
    if window.left_out:
        where = window.left_out.in_words()
    frame = f" in the rest frame, at z = {window.redshift:g}" if window.redshift else ""
    if window.continuum:
        return (
            f"The S/N is that of a line's flux over {where}{frame}, above a continuum fitted to "
            f"{ranges_in_words(window.continuum)}."
        )
    if window.is_line:
        return f"The S/N is that of a line's flux over {where}{frame}, with no continuum taken off."
    return f"The S/N is per channel, from the {window.statistic} over {where}{frame}."


def _bins(binning: Binning, provenance: Provenance) -> str:
    method, asked = binning.options.get("method"), provenance.asked.get("bin", {})
    if method == "given":
        return f"The {binning.n_bins} bins were made beforehand, and were kept as they were."
    how = _METHODS.get(str(method), f"the method '{method}' (Cappellari & Copin 2003)")
    if method == "along":
        how = "annuli" if asked.get("along") == "radius" else "ranges of the values of a map"
        how += f" in {asked['sectors']} sectors" if "sectors" in asked else ""
        if ellipse := binning.ellipse:
            how += (
                f", for a position angle of {ellipse.position_angle:.1f} degrees and an "
                f"ellipticity of {ellipse.ellipticity:.2f}"
                + ("" if "ellipse" in asked else ", fitted by an unpublished method")
            )
    goals = [f"a target S/N of {binning.target_sn:.4g}"] if binning.target_sn else ["fixed limits"]
    goals += [f"at least {floor:g} in each"] if (floor := binning.options.get("min_sn")) else []
    goals += [f"{need:g} in a further band" for need in binning.band_needs]
    count = f"{binning.n_bins} " if binning.selected is None else ""
    text = f"We made {count}bins, with {' and '.join(goals)}, by {how}."
    if binning.options.get("smooth") or asked.get("smooth"):
        text += " They were drawn on a smoothed map, which is an unpublished step."
    if binning.selected is not None:
        text += f" Of these, {binning.n_bins} were selected."
    return text


def _alignment(result: "BinnedSpectra") -> str:
    found = result.provenance.found
    if not found.get("align") or result.velocity_map is None:
        return ""
    known = np.isfinite(result.velocity_map.value[result.binning.labels >= 0])
    if not known.any():
        return "No spaxel was shifted in velocity, since none had a known velocity."
    to = found.get("align_to")
    goal = "the light-weighted mean velocity of its bin" if to is None else f"{to:g} km/s"
    is_measured = found["align"] == "auto"
    source = "measured from the cube by an unpublished method" if is_measured else "from a map"
    which = "spaxel"
    if not known.all():
        which = f"of the {known.sum()} binned spaxels that had a velocity, out of {known.size},"
    return f"Each {which} was shifted to {goal}, with velocities {source}."


def _variance(provenance: Provenance) -> str:
    if provenance.found.get("variance") == "estimated":
        return "The variance was estimated from the data themselves."
    return ""


def _noise(result: "BinnedSpectra | Binning") -> str:
    binning, provenance = (
        result if isinstance(result, Binning) else result.binning,
        result.provenance,
    )
    name = provenance.covariance_name
    if binning.covariance is not None:
        source = _SOURCES.get("matrix" if "correlation" in provenance.found else name, "")
        model = covariance_in_words(binning.covariance)
        text = f"The errors allow for correlated noise, as {model}{source}."
    elif name == "auto":
        text = (
            "The correlation of the noise between pixels was measured from the cube by an "
            "unpublished method, and none was found."
        )
    else:
        text = "The noise of different pixels was taken as independent."
    if isinstance(result, Binning):
        return text
    if not (treatment := provenance.sky_treatment):
        return f"{text} No residual of the sky was removed."
    if result.sky_residual is None:
        return f"{text} No residual of the sky could be told from the source."
    has_level = result.error_terms.level is not None
    if treatment == "error" and not (
        result.sky_residual.value.any() or binning.shared_noise or has_level
    ):
        return (
            f"{text} A residual of the sky was sought by an unpublished method, and none was found."
        )
    on_whole_field = provenance.found.get("sky_measured_on") == WHOLE_FIELD
    if treatment == "subtract" and not on_whole_field and not result.sky_residual.value.any():
        return f"{text} The sky was examined by an unpublished method, and nothing was removed."
    done = "subtracted" if treatment == "subtract" else "counted as error"
    if treatment == "subtract" and on_whole_field:
        done = (
            "for want of blank sky was subtracted only on sky lines, and elsewhere counted as error"
        )
    return f"{text} The residual of the sky was measured by an unpublished method, and {done}."
