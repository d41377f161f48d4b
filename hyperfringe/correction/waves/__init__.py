"""Examples by free waves, for thick wafers and whatever no optics explain. docs/adaptive.md has the equations."""
