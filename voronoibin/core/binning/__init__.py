"""`Binning`, the result of binning a map, and what is done with one."""
