"""Small simulated samples that the tests of several modules share."""

from functools import cache

import numpy as np
from analysis import NU, PURE, amounts_of, noise_of
from helpers import gaussian, spectra, tissue

from hyperfringe import optics
from hyperfringe.optics import Layer, absorbance_from_k, kramers_kronig, refractive_index, transmittance_reflectance

SMALL_AXIS = np.linspace(900, 3600, 300)


QUICK_OPTIONS = ("--recipe", "tissue", "--set", "fringes.method=konevskikh")


QUICK_RECIPE = {"fringes": {"method": "konevskikh"}, "chemogram": {"bands": {"protein": [1480, 1720]}}}


CELL_AXIS = np.arange(1000.0, 3900, 4)


CELL_BANDS = tissue(CELL_AXIS) + gaussian(CELL_AXIS, 1740, 25, 0.12)


FINE, CONE = np.arange(8.0, 6000, 4), (15.0, 30.0)  # the cone is that of an aperture of 0.5


def small_image(seed=0):
    noise = np.random.default_rng(seed).normal(0, 1e-3, (3, 4, SMALL_AXIS.size))
    return spectra(
        (np.linspace(0.5, 1, 12).reshape(3, 4, 1) * tissue(SMALL_AXIS) + noise).astype(np.float32), SMALL_AXIS
    )


def mixed_image():
    random = np.random.default_rng(3)
    values = (amounts_of(random, 120) + [0.1, 0, 0]) @ PURE + noise_of(random, 120, 0.003) + 0.02 * np.cos(0.05 * NU)
    values[5] = np.nan
    return spectra(values.reshape(10, 12, -1).astype(np.float32), NU).assign_attrs(pixel_size=[2.0, 2.0])


def noisy(values):
    return spectra(values + np.random.default_rng(0).normal(0, 1e-3, np.shape(values)), CELL_AXIS)


def round_cells(count=64, ester=0.0, seed=0, radii=(2.3, 3.2)):
    """Measured and true spectra of matter that lies partly flat and partly in van de Hulst's spheres."""
    random = np.random.default_rng(seed)
    bands = CELL_BANDS + np.multiply.outer(np.broadcast_to(ester, count), gaussian(CELL_AXIS, 1740, 25, 0.12))
    k = 0.2 * bands / CELL_AXIS / (CELL_BANDS / CELL_AXIS).max()
    amounts, radii = random.uniform(0.4, 1, (count, 1)), random.uniform(*radii, (count, 1))
    w = -4e-4j * np.pi * CELL_AXIS * radii * (0.3 + optics.kramers_kronig(CELL_AXIS, k) + 1j * k)
    extinction = (2 + 4 * np.exp(-w) / w + 4 * (np.exp(-w) - 1) / w**2).real
    per_um, noise = 4e-4 * np.pi * CELL_AXIS * k / np.log(10), random.normal(0, 3e-4, (count, CELL_AXIS.size))
    measured = amounts * (1.5 * per_um + 0.25 * extinction / np.log(10)) + noise
    return spectra(measured, CELL_AXIS), amounts * per_um * (1.5 + 0.25 * 4 / 3 * radii) + noise


def matter(nu, random, count):
    """What protein and a varying amount of lipid add to the index."""
    lipid = gaussian(FINE, 1740, 28, 0.2) + gaussian(FINE, 2852, 25, 0.1) + gaussian(FINE, 2922, 35, 0.2)
    ks = [absorbance / absorbance_from_k(FINE, 1, 3.0) for absorbance in (tissue(FINE), lipid)]
    pools = np.array([np.interp(nu, FINE, kramers_kronig(FINE, k) + 1j * k) for k in ks])
    return np.c_[np.ones(count), random.uniform(0.3, 1, count)] @ pools


def measured(nu, light, background, random):
    values = -np.log10(light / background) + random.normal(0, 5e-4, light.shape)
    return spectra(values + random.normal(0, 0.01, (len(light), 1)), nu)


@cache
def section(substrate, thickness=5.0, top=3900, count=48):
    random, nu = np.random.default_rng(1), np.arange(950.0, top, 4)
    own, heights = matter(nu, random, count), thickness * random.uniform(0.85, 1.15, count)
    is_mirror = substrate == "gold"
    light, bare = (
        transmittance_reflectance(nu, layers, angle=CONE, after=substrate)[is_mirror]
        for layers in ([Layer(1.5 + own, heights)], [])
    )
    return measured(nu, light, bare, random), absorbance_from_k(nu, own.imag, heights * (1 + is_mirror)), heights


@cache
def chamber(windows, medium, background, share, empty):
    """Cells on a window of a chamber whose gap is 7 um in one half of the spectra and 7.3 in the other."""
    random, nu, count = np.random.default_rng(2), np.arange(1000.0, 3000, 4), 96
    wet, own = refractive_index(medium, nu), share * matter(nu, random, count)
    heights = random.uniform(3, 5, count) * (np.arange(count) % 3 >= empty)
    gaps = np.repeat([7.0, 7.3], count // 2)
    inside = tuple(np.degrees(np.arcsin(np.sin(np.radians(CONE)) / windows)))
    optics = {"angle": inside, "before": windows, "after": windows}
    cells = [Layer(wet, gaps - heights), Layer((1 - share) * wet + share * 1.52 + own, heights)]
    blank = [Layer(1.0 if background == "dry" else wet, 7.1)]
    light, bare = (transmittance_reflectance(nu, layers, **optics)[0] for layers in (cells, blank))
    return measured(nu, light, bare, random), absorbance_from_k(nu, own.imag, heights), heights, gaps


def image_of(spectrum, nu):
    amounts = np.linspace(0.5, 1, 20).reshape(4, 5, 1)
    return spectra(amounts * spectrum + np.random.default_rng(0).normal(0, 1e-3, (4, 5, nu.size)), nu)
