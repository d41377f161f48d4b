"""Scattering by cells and edges. docs/scattering.md gives the models."""
