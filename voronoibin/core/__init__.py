"""Arrays in, labels out. Nothing here knows of files, cubes or plots."""
