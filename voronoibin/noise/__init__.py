"""All that is measured of noise: its level, its correlation, the sky's residual, and the checks."""
