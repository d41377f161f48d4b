"""Simulated measurements with known truth, by exact optics."""

from hyperfringe.simulate.channel import Cell, live_cell
from hyperfringe.simulate.dried import dried_cells
from hyperfringe.simulate.section import tissue_section

__all__ = ["Cell", "dried_cells", "live_cell", "tissue_section"]
