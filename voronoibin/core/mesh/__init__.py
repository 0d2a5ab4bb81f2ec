"""Where the pixels are, and which are neighbours."""
