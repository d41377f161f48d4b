"""Water vapour and carbon dioxide. docs/adaptive.md gives the model."""
