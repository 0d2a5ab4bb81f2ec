"""Compiled loops. They trust their arguments, which the modules of ``core`` prepare."""
