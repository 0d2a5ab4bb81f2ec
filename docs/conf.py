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
