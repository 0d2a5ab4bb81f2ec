"""Files and other packages' objects to a Cube, an image or a table."""
