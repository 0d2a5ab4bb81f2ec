import re

import voronoibin
from voronoibin._options import _table
from voronoibin._options._row import OptionSpec
from voronoibin._options._spelling import flag

project = "voronoibin"
author = "The voronoibin developers"
copyright = "2026, the voronoibin developers"
release = voronoibin.__version__

extensions = ["sphinx.ext.autodoc", "numpydoc", "matplotlib.sphinxext.plot_directive"]
exclude_patterns = ["_build"]
default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
plot_formats = [("png", 110)]
plot_html_show_formats = False
plot_html_show_source_link = False
html_theme_options = {"page_width": "1080px", "description": "Adaptive binning of cubes"}

# Links into other manuals need their inventories, and so a network. Ask with `-t online`.
if "online" in tags:  # noqa: F821 (Sphinx provides it)
    extensions.append("sphinx.ext.intersphinx")
    intersphinx_mapping = {
        "astropy": ("https://docs.astropy.org/en/stable/", None),
        "radio_beam": ("https://radio-beam.readthedocs.io/en/latest/", None),
        "spectral_cube": ("https://spectral-cube.readthedocs.io/en/latest/", None),
        "specutils": ("https://specutils.readthedocs.io/en/stable/", None),
    }


def flag_usage(name: str, row: OptionSpec) -> str:
    """Spell a flag with its arguments, as in ``--window LOW HIGH``."""
    if row.nargs == 0:
        return f"{flag(name)}, {flag('no_' + name)}" if row.negatable else flag(name)
    value = "|".join(row.choices) if row.choices else row.metavar or name.upper()
    value = value if isinstance(value, str) else " ".join(value)
    return f"{flag(name)} " + {"?": f"[{value}]", "+": f"{value} ..."}.get(row.nargs, value)


def append_options(app, page: str, source: list[str]) -> None:
    """Fill options.rst with a section for each group of options."""
    if page != "options":
        return
    for group in _table.OptionGroup.__subclasses__():
        title = group.title[0].upper() + group.title[1:]
        source[0] += f"\n{title}\n{'-' * len(title)}\n"
        for name, row in group.rows().items():
            if row.help:
                # Help is plain text: escaping keeps Sphinx from turning -- into a dash.
                text = re.sub(r"([-*`|_'\\])", r"\\\1", row.help)
                source[0] += f"\n``{flag_usage(name, row)}``\n   {text}\n"


def setup(app) -> None:
    """Let Sphinx call `append_options` on each page that it reads."""
    app.connect("source-read", append_options)
