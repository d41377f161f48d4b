"""Scattering by cells and edges. docs/adaptive.md gives the models."""
