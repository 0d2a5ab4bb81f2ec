"""Files and objects to a `Cube`, and a `Cube` to maps of signal and noise."""
