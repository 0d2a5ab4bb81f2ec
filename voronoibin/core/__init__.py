"""Arrays in, labels out. It knows nothing of FITS, cubes or plots."""
