"""What a Cube is: its voxels and how they are streamed, its spectral axis, sky and units."""
