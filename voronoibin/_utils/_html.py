"""A few named lines as HTML, for a notebook."""

from collections.abc import Iterable, Mapping
from html import escape

# No colour is set for text or its background, so that light and dark themes both work.
_CELL = "text-align:left;vertical-align:top;padding:2px 8px"
_CAUTION = "margin:4px 0;padding:2px 8px;border-left:4px solid #e69f00"
_NOT_MATHS = "tex2jax_ignore mathjax_ignore"  # or MathJax would typeset text between dollar signs


def html_summary(title: str, lines: Mapping[str, str], cautions: Iterable[str] = ()) -> str:
    """A title, each distinct caution, and a table of the lines that are not empty, all as text."""
    notes = "".join(
        f'<div style="{_CAUTION}"><b>Caution</b> {escape(text)}</div>'
        for text in dict.fromkeys(cautions)
        if text
    )
    rows = "".join(
        f'<tr><th style="{_CELL};white-space:nowrap">{escape(name)}</th>'
        f'<td style="{_CELL}">{escape(text)}</td></tr>'
        for name, text in lines.items()
        if text
    )
    return (
        f'<div class="{_NOT_MATHS}"><b>{escape(title)}</b>{notes}'
        f'<table style="margin:4px 0;table-layout:auto">{rows}</table></div>'
    )
