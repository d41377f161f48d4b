"""Exact optics on NumPy arrays. Wavenumbers are in cm-1, lengths in micrometres, angles in degrees; N = n + ik."""

from hyperfringe.optics.beer_lambert import absorbance_from_k, k_from_absorbance
from hyperfringe.optics.dispersion import kramers_kronig, lorentz_index
from hyperfringe.optics.interferogram import APODIZATIONS, interferogram_to_spectrum
from hyperfringe.optics.layers import Layer, transmittance_reflectance
from hyperfringe.optics.materials import MATERIALS, refractive_index
from hyperfringe.optics.spheres import mie_efficiencies, sphere_absorbance, van_de_hulst

__all__ = [
    "APODIZATIONS",
    "MATERIALS",
    "Layer",
    "absorbance_from_k",
    "interferogram_to_spectrum",
    "k_from_absorbance",
    "kramers_kronig",
    "lorentz_index",
    "mie_efficiencies",
    "refractive_index",
    "sphere_absorbance",
    "transmittance_reflectance",
    "van_de_hulst",
]
