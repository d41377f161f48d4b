"""Frames corrected as they arrive."""
