"""A mock galaxy whose spectra and kinematics are known."""
