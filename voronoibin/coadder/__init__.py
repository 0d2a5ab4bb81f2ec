"""Sum the spectra of a cube in bins."""
