"""The ways of binning: the registry, and a file or a folder for each."""
