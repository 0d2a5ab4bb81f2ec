"""The road from a cube to its spectra (`plan`), and the public functions that take it."""
