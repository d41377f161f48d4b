"""A sphere's size, n, k and pure absorbance from a spectrum that Mie scattering has distorted."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hyperfringe.cube import WAVENUMBER, Kernel, Output, as_absorbance, axis_of, map_spectra
from hyperfringe.errors import HyperfringeError, require_choice, require_number
from hyperfringe.inversion.preparing import bridged, search_range, silent_points
from hyperfringe.inversion.sphere.fit import Fit, fit_by_gauss_newton, fit_by_lukacs
from hyperfringe.inversion.sphere.model import Setting, predict, silent_index
from hyperfringe.inversion.sphere.sizing import Size, Sizer, find_size, make_sizer, scan_size_factor
from hyperfringe.inversion.sphere.solver import Problem, make_problem
from hyperfringe.optics import absorbance_from_k
from hyperfringe.regions import RegionsLike, regions_of, select
from hyperfringe.status import SATURATION, STATUS_ATTRS, Status

METHODS = {"gauss-newton": fit_by_gauss_newton, "lukacs": fit_by_lukacs}
SEARCHED = (0.5, 20.0)  # micrometres
RIVALS = 4

SIZE_OUTPUTS = {
    "radius": Output({"long_name": "radius", "units": "um"}),
    "uncertainty": Output({"long_name": "standard error of the radius", "units": "um"}),
    "n_infinity": Output({"long_name": "refractive index above the bands"}),
    "filled": Output({"long_name": "g/G, the sphere's share of the beam"}),
    "offset": Output({"long_name": "fitted instrument offset", "units": "absorbance"}),
    "residual": Output({"long_name": "RMS misfit", "units": "absorbance"}),
    "status": Output(STATUS_ATTRS, dtype="uint8"),
}
SCAN_OUTPUTS = {
    "error": Output({"long_name": "RMS misfit of van de Hulst's curve", "units": "absorbance"}, "size_factor"),
    "minima": Output({"long_name": "size factors at the deepest minima of the error", "units": "um"}, "rank"),
}
SPECTRAL_OUTPUTS = {
    "n": Output({"long_name": "refractive index"}, WAVENUMBER),
    "k": Output({"long_name": "absorption index"}, WAVENUMBER),
    "absorbance": Output({"long_name": "absorbance of the equivalent film", "quantity": "absorbance"}, WAVENUMBER),
    "fitted": Output({"long_name": "apparent absorbance of the fitted sphere", "quantity": "absorbance"}, WAVENUMBER),
    "k_uncertainty": Output({"long_name": "estimated relative error of k"}),
}


def invert_sphere(
    cube: xr.DataArray,
    *,
    n_infinity: float,
    numerical_aperture: float,
    silent: RegionsLike = None,
    skip: RegionsLike = (),
    radius: float | tuple[float, float] | None = None,
    refine_index: bool = True,
    method: str = "gauss-newton",
) -> xr.Dataset:
    """Recover the pure absorbance of a homogeneous sphere in air, by exact Mie theory.

    n_infinity: its index above the infrared bands. refine_index: let the ripples correct that, by up to 0.06.
    silent: where it is transparent; by default above 3700 cm-1. skip: regions to leave out, such as CO2.
    radius: a start, searched within 25 %, or a range; the same value twice fixes it. By default 0.5 to 20 um.
    method: "gauss-newton", or "lukacs" for the iteration of Lukacs et al. 2015.

    The result holds ``radius``, ``n``, ``k``, the ``absorbance`` of a film 4/3 of the radius thick, the ``fitted``
    spectrum, ``k_uncertainty``, and the figures of ``sphere_size``. Trust it only where ``status`` is 0.
    """
    cube = as_absorbance(cube)
    setting = sphere_setting(axis_of(cube), n_infinity, numerical_aperture, silent, skip, radius, refine_index)
    return map_spectra(sphere_kernel(setting, method), cube)


def sphere_size(
    cube: xr.DataArray,
    *,
    n_infinity: float,
    numerical_aperture: float,
    silent: RegionsLike = None,
    skip: RegionsLike = (),
    radius: float | tuple[float, float] | None = None,
    refine_index: bool = True,
) -> xr.Dataset:
    """A sphere's size from its silent range alone. The arguments are those of ``invert_sphere``.

    The scan of Lukacs et al. gives ``error`` over ``size_factor``, a (n0 - 1), and rival ``minima``, best first.
    Exact Mie theory gives ``radius``, ``uncertainty``, ``n_infinity``, ``filled``, ``offset``, ``residual`` and
    ``status``.
    """
    cube = as_absorbance(cube)
    setting = sphere_setting(axis_of(cube), n_infinity, numerical_aperture, silent, skip, radius, refine_index)
    sizer, outputs = make_sizer(setting), SIZE_OUTPUTS | SCAN_OUTPUTS
    coords = {"size_factor": ("size_factor", sizer.size_factors, {"units": "um"}), "rank": np.arange(1, RIVALS + 1)}
    constants = xr.Dataset(coords=coords, attrs={"silent": regions_of(setting.wavenumber, setting.silent)})
    return map_spectra(_kernel(partial(_size_one, sizer), setting, setting.silent, outputs, constants), cube)


def sphere_setting(
    nu: np.ndarray,
    n_infinity: float,
    numerical_aperture: float,
    silent: RegionsLike,
    skip: RegionsLike,
    radius: float | tuple[float, float] | None,
    refine_index: bool,
) -> Setting:
    require_number("n_infinity", n_infinity, 1.02, 4)
    require_number("numerical_aperture", numerical_aperture, 0, 1)
    used = ~select(nu, skip, "skip")
    limits = SEARCHED if radius is None else search_range("radius", radius, 0.1, 50)
    return Setting(nu, silent_points(nu, silent, used), used, numerical_aperture, n_infinity, refine_index, limits)


def sphere_kernel(setting: Setting, method: str) -> Kernel:
    require_choice("method", method, tuple(METHODS))
    if (setting.used & ~setting.silent).sum() < 16:
        raise HyperfringeError(
            "silent: it leaves no bands to recover. Narrow it, or use sphere_size for the size alone."
        )
    nu, one = setting.wavenumber, partial(_invert_one, METHODS[method], make_problem(setting), make_sizer(setting))
    attrs = {"method": method, "silent": regions_of(nu, setting.silent), "skipped": regions_of(nu, ~setting.used)}
    return _kernel(one, setting, setting.used, SIZE_OUTPUTS | SPECTRAL_OUTPUTS, xr.Dataset(attrs=attrs))


def _kernel(one: Callable, setting: Setting, used: np.ndarray, outputs: dict, constants: xr.Dataset) -> Kernel:
    sizes = {**constants.sizes, WAVENUMBER: used.size}
    shapes = {name: (sizes[out.dim],) if out.dim else () for name, out in outputs.items()}
    return Kernel(partial(_each_spectrum, one, setting.wavenumber, used, shapes), outputs, constants)


def _each_spectrum(one: Callable, nu: np.ndarray, used: np.ndarray, shapes: dict, spectra: np.ndarray) -> dict:
    clean, status, unusable = bridged(spectra, nu, used, SATURATION)
    results = {name: np.full((len(spectra), *shape), np.nan, np.float32) for name, shape in shapes.items()}
    for pixel in np.flatnonzero(~unusable):
        try:
            with np.errstate(all="ignore"):
                found, trusted = one(clean[pixel].astype(float))
        except (np.linalg.LinAlgError, ValueError):  # numbers no sphere could give; they must not fail the cube
            found, trusted = {}, False
        for name, value in found.items():
            results[name][pixel] = value
        status[pixel] |= 0 if trusted else int(Status.POOR_FIT)
    for name in {"n", "k", "absorbance"} & set(results):
        results[name][~(used & np.isfinite(spectra))] = np.nan
    return results | {"status": status}


def _size_one(sizer: Sizer, measured: np.ndarray) -> tuple[dict[str, Any], bool]:
    silent = measured[sizer.setting.silent]
    size, (error, minima) = find_size(sizer, silent), scan_size_factor(sizer, silent)
    return _figures(size) | {"error": error, "minima": np.r_[minima, [np.nan] * RIVALS][:RIVALS]}, size.trusted


def _invert_one(
    method: Callable[..., Fit], problem: Problem, sizer: Sizer, measured: np.ndarray
) -> tuple[dict[str, Any], bool]:
    fit, setting = method(problem, sizer, measured), problem.setting
    nu, sphere, dispersion = setting.wavenumber, fit.size.sphere, problem.partner(fit.k)
    index = np.maximum(sphere.n_infinity + dispersion, 0.05) + 1j * np.maximum(fit.k, sphere.damping)
    index[setting.silent] = silent_index(sphere, nu, dispersion)[setting.silent]
    fitted = predict(sphere, nu, index, setting.numerical_aperture)[0]
    found = {"n": index.real, "k": fit.k, "absorbance": absorbance_from_k(nu, fit.k, 4 * sphere.radius / 3)}
    found |= {"fitted": fitted, "residual": np.sqrt(np.mean((fitted - measured)[setting.used] ** 2))}
    return _figures(fit.size) | found | {"k_uncertainty": fit.uncertainty}, fit.trusted


def _figures(size: Size) -> dict[str, Any]:
    figures = {name: getattr(size.sphere, name) for name in ("radius", "n_infinity", "filled", "offset")}
    return figures | {"uncertainty": size.uncertainty, "residual": size.residual}
