"""The one table of options, the records made from it, and provenance. It imports no NumPy."""
