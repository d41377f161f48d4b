"""Examples by the exact optics of plane layers, fitted to the cube's own pixels. docs/adaptive.md has the equations."""
