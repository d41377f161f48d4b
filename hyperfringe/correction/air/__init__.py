"""Water vapour and carbon dioxide. docs/air.md gives the model."""
