"""Find a cube's parts in a FITS file."""
