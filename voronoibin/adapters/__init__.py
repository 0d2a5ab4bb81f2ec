"""A Cube to maps of signal and noise: windows, lines and their side bands."""
