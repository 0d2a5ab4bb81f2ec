"""What a cube and its binned spectra say of themselves in a notebook."""

from collections.abc import Mapping
from typing import Any

from astropy import units as u

from ._beam import beam_in_words
from ._coordinates import Coordinates


def cube_lines(
    meta: Mapping[str, Any], coordinates: Coordinates, unit: u.UnitBase, unit_text: str
) -> dict[str, str]:
    """The lines by their headings; empty for what is not known."""
    return {
        "Object": str(meta.get("OBJECT", "")).strip(),
        "Spectra": str(coordinates.axis),
        "Unit": f"'{unit_text}', not understood" if unit_text else str(unit),
        "Beam": beam_in_words(coordinates.sky, coordinates.beams),
    }
