"""What is taken out of a spectrum: the set-up, reference and checks that all corrections share, then each one."""
