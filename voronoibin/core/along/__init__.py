"""Bins along a coordinate, and the galaxy's ellipse, whose radius is the usual one."""
