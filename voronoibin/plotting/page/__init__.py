"""The interactive page, built with Bokeh."""
