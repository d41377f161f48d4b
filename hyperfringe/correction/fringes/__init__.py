"""Fringe removal by extended multiplicative signal correction (EMSC)."""
