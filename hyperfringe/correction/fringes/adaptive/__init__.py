"""The adaptive method. ``steps`` has it from top to bottom, and docs/adaptive.md gives its model."""
