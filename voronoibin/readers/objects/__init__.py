"""Find a cube's parts in an array, or in another package's object."""
