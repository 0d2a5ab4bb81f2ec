# These are scripts that the manual shows, and one needs pPXF. They hold no doctests.
collect_ignore = ["fit_with_ppxf.py", "stages.py"]
