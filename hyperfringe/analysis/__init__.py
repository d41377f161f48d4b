"""What is done with spectra before and after the correction."""
