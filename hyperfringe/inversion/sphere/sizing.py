"""A sphere's size from a range without bands: the paper's scan, then exact Mie theory."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import least_squares
from scipy.signal import argrelmin

from hyperfringe.inversion.sphere.model import Setting, Sphere, noise_level, predict, silent_index
from hyperfringe.optics.spheres import mie_series, size_parameter, van_de_hulst

INDEX_SHIFTS = np.linspace(-0.06, 0.06, 13)  # how far from the given n_infinity the ripples are sought
RADIUS_STEP = 0.0015  # relative; a ripple must not move by its own width
SIZE_STEP = 0.02  # of the size parameter, in the tables


class Size(NamedTuple):
    sphere: Sphere
    residual: float
    uncertainty: float
    trusted: bool


@dataclass(frozen=True)
class Sizer:
    setting: Setting
    size_factors: np.ndarray
    wiggles: np.ndarray  # van de Hulst's curve for each size factor
    sizes: np.ndarray
    tables: dict[float, np.ndarray]  # Q_ext - Q_NA over ``sizes``, for each n_infinity tried

    @property
    def nu(self) -> np.ndarray:
        return self.setting.wavenumber[self.setting.silent]


def make_sizer(setting: Setting) -> Sizer:
    nu, n, (low, high) = setting.wavenumber[setting.silent], setting.n_infinity, setting.limits
    factors = (n - 1) * np.linspace(0.9 * low, 1.1 * high, 600)
    wiggles = np.stack([van_de_hulst(nu, n, factor / (n - 1)) for factor in factors]).astype(np.float32)
    sizes = np.arange(size_parameter(nu, low)[0], size_parameter(nu, high)[-1] + 2 * SIZE_STEP, SIZE_STEP)
    tables = {}
    for index in [n, *(n + shift for shift in INDEX_SHIFTS if setting.refine_index and shift and n + shift > 1.01)]:
        extinction, collected, *_ = mie_series(np.full(sizes.size, index + 5e-4j), sizes, setting.numerical_aperture)
        tables[index] = extinction - collected
    return Sizer(setting, factors, wiggles, sizes, tables)


def scan_size_factor(sizer: Sizer, silent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The paper's RMSE for each a (n0 - 1), and the size factors of its deepest minima, best first."""
    error = _fit_scale_and_baseline(sizer.wiggles, silent)[0]
    minima = argrelmin(error)[0]
    return error, sizer.size_factors[minima[np.argsort(error[minima])]]


def find_size(sizer: Sizer, silent: np.ndarray) -> Size:
    setting = sizer.setting
    (low, high), given = setting.limits, setting.n_infinity
    radii = np.geomspace(low, high, int(np.log(high / low) / RADIUS_STEP) + 1)
    scans = {index: _scan_radius(sizer, index, radii, silent) for index in sizer.tables}
    errors = np.stack([scan[0] for scan in scans.values()])

    def start(row: int, column: int) -> Sphere:
        index = list(scans)[row]
        _, filled, offset = (part[column] for part in scans[index])
        return Sphere(radii[column], index, float(np.clip(filled, 1e-4, 0.9)), offset, 0.002, 5e-4)

    size = refine_size(setting, silent, start(0, int(errors[0].argmin())), 0.0, free_index=False)
    if setting.refine_index:
        row, column = np.unravel_index(errors.argmin(), errors.shape)
        freed = refine_size(setting, silent, start(int(row), int(column)), 0.0, free_index=True)
        size = freed if freed.residual < 0.8 * size.residual else size  # only if the ripples tell
    near = errors[np.abs(np.array(list(scans)) - size.sphere.n_infinity).argmin()]
    others = near[np.abs(radii / size.sphere.radius - 1) > 0.04]
    alone = others.min(initial=np.inf) ** 2 > size.residual**2 * (1 + max(25 / silent.size, 0.1))
    inside = (low == high or low < size.sphere.radius < high) and abs(size.sphere.n_infinity - given) < 0.075
    return size._replace(trusted=bool(size.trusted and alone and inside))


def refine_size(
    setting: Setting, silent: np.ndarray, start: Sphere, dispersion: np.ndarray | float, free_index: bool
) -> Size:
    """Least squares, first on blurred spectra so that ripples which start out of step can find each other."""
    nu, (low, high) = setting.wavenumber[setting.silent], setting.limits
    free = np.array([low < high, free_index, True, True, True, True])
    lower, upper = np.array([[low, 1.005, 0, -np.inf, -0.1, 0], [high, 10, 1, np.inf, 0.1, 0.01]])[:, free]

    def sphere_of(values: np.ndarray) -> Sphere:
        whole = np.array(start)
        whole[free] = values
        return Sphere(*whole)

    def model(sphere: Sphere) -> tuple[np.ndarray, np.ndarray]:
        return predict(sphere, nu, silent_index(sphere, nu, dispersion), setting.numerical_aperture)

    def misfit(values: np.ndarray, blur: float) -> np.ndarray:
        return gaussian_filter1d(model(sphere_of(values))[0] - silent, blur)

    def slopes(values: np.ndarray, blur: float) -> np.ndarray:
        sphere = sphere_of(values)
        fitted, slope = model(sphere)
        by_radius = (model(sphere._replace(radius=sphere.radius * (1 + 1e-7)))[0] - fitted) / (1e-7 * sphere.radius)
        by_filled = (10 ** (fitted - sphere.offset) - 1) / (np.log(10) * max(sphere.filled, 1e-12))
        columns = np.c_[by_radius, slope.real, by_filled, np.ones(nu.size), -slope.real * (4000 / nu) ** 2, -slope.imag]
        return gaussian_filter1d(columns[:, free], blur, axis=0)

    values = np.clip(np.array(start)[free], lower, upper)
    for blur in (max(16 / np.median(np.diff(nu)), 0.1), 0.1):
        fit = least_squares(misfit, values, slopes, (lower, upper), x_scale="jac", ftol=1e-4, max_nfev=15, args=(blur,))
        values = fit.x
    sphere, residual = sphere_of(values), float(np.sqrt(np.mean(fit.fun**2)))
    # A misfit that is not noise has few independent points.
    independent = np.clip(np.diff(fit.fun).var() / (4 * residual**2 - np.diff(fit.fun).var() + 1e-300), 0.01, 1)
    variance = np.linalg.pinv(fit.jac.T @ fit.jac, rcond=1e-14)[0, 0] / independent if free[0] else 0
    uncertainty = residual * float(np.sqrt(variance))
    return Size(sphere, residual, uncertainty, _explains(nu, silent, residual) and uncertainty < 0.01 * sphere.radius)


def _explains(nu: np.ndarray, silent: np.ndarray, residual: float) -> bool:
    """Whether the sphere accounts for most of the structure that a sloping baseline leaves."""
    structure, noise = (silent - np.polynomial.Polynomial.fit(nu, silent, 1)(nu)).var(), noise_level(silent) ** 2
    return bool(structure > 1.5 * residual**2 and residual**2 - 1.5 * noise < 0.15 * (structure - noise))


def _scan_radius(sizer: Sizer, index: float, radii: np.ndarray, silent: np.ndarray) -> np.ndarray:
    """RMS error, g/G and offset for each radius. The light that passes is linear in g/G."""
    parts = []
    for some in np.array_split(radii, radii.size // 128 + 1):
        place = (size_parameter(sizer.nu, some[:, None]) - sizer.sizes[0]) / SIZE_STEP + 0.5
        parts.append(_fit_scale_and_baseline(sizer.tables[index][place.astype(np.intp)], -(10.0**-silent)))
    error, scale, baseline = np.concatenate(parts, axis=1)
    passed = np.maximum(-baseline, 1e-9)
    return np.stack([error / (np.log(10) * np.mean(10.0**-silent)), scale / passed, -np.log10(passed)])


def _fit_scale_and_baseline(curves: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each curve: the RMS error, the scale, which cannot be negative, and the baseline."""
    means = curves.mean(axis=1)
    centred = curves - means[:, None]
    overlap = np.maximum(centred @ (values - values.mean()), 0)
    scale = overlap / np.maximum(np.einsum("ij,ij->i", centred, centred), 1e-300)
    error = np.sqrt(np.maximum(values.var() - scale * overlap / values.size, 0))
    return np.stack([error, scale, values.mean() - scale * means])
