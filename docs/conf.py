import voronoibin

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
