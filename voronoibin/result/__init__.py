"""`BinnedSpectra`, the spectra of the bins, and what is done with them."""
