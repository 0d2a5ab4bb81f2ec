"""A cube and a binning to binned spectra, and what can be done with those."""
