"""The interactive page, built with Bokeh."""

from ._page import Page, page_of, view

__all__ = ["Page", "page_of", "view"]
