"""The wave-optics correction of a film: its thickness, n, k and true absorbance."""

from functools import partial

import numpy as np
import xarray as xr

from hyperfringe.cube import WAVENUMBER, Kernel, Output, as_absorbance, axis_of, map_spectra, on_axis
from hyperfringe.errors import HyperfringeError, named, require_choice, require_number
from hyperfringe.inversion.film import solver as film_solver
from hyperfringe.inversion.film.model import film_model, with_own_absorption
from hyperfringe.inversion.film.search import thickness_search
from hyperfringe.inversion.preparing import bridged, search_range, silent_points
from hyperfringe.optics import absorbance_from_k, refractive_index
from hyperfringe.optics.beer_lambert import CM_PER_UM
from hyperfringe.optics.dispersion import kramers_kronig_operator
from hyperfringe.optics.layers import Angle, rays
from hyperfringe.optics.materials import Material
from hyperfringe.regions import RegionsLike, regions_of, select
from hyperfringe.status import SATURATION, STATUS_ATTRS, Status

SEARCHED = (0.05, 150.0)  # micrometres

OUTPUTS = {
    "thickness": Output({"long_name": "thickness", "units": "um"}),
    "uncertainty": Output({"long_name": "standard error of the thickness", "units": "um"}),
    "n": Output({"long_name": "refractive index"}, WAVENUMBER),
    "k": Output({"long_name": "absorption index"}, WAVENUMBER),
    "absorbance": Output({"long_name": "Beer-Lambert absorbance of one pass", "quantity": "absorbance"}, WAVENUMBER),
    "visibility": Output({"long_name": "the fringes in the silent range, as a share of a perfect film's"}),
    "offset": Output({"long_name": "fitted instrument offset", "units": "absorbance"}),
    "residual": Output({"long_name": "RMS misfit in the silent range", "units": "absorbance"}),
    "converged": Output({"long_name": "whether the iteration converged"}, dtype="bool"),
    "status": Output(STATUS_ATTRS, dtype="uint8"),
}


def invert_film(
    cube: xr.DataArray,
    *,
    n_infinity: float,
    substrate: Material | None = None,
    substrate_thickness: float | None = None,
    silent: RegionsLike = None,
    skip: RegionsLike = (),
    thickness: float | tuple[float, float] | None = None,
    bare: xr.DataArray | None = None,
    ratioed_against: str = "air",
    geometry: str = "transmission",
    angle: Angle = 0,
) -> xr.Dataset:
    """Undo all that interference does to a film's spectrum (Mayerhöfer et al., Analyst 145, 3385, 2020).

    n_infinity: the film's index above its infrared bands. silent: where it is transparent; by default above 3700 cm-1.
    substrate: a name, a number or (wavenumber, n, k); None for a free-standing film.
    substrate_thickness: needed if the substrate absorbs. bare: its absorbance against air, which gives its own k.
    thickness: a start, searched within 25 %, or a range; the same value twice fixes it. By default 0.05 to 150.
    ratioed_against: "air" or "substrate", whichever the background was. skip: regions to bridge, such as CO2.
    geometry: "transmission", or "transflection" for a film on a metal ``substrate``.
    angle: of incidence, or the inner and outer angles of an objective, in degrees.

    The result holds ``thickness``, ``n``, ``k``, the true ``absorbance``, ``converged`` and ``status``, and of the fit
    ``uncertainty``, ``residual``, ``visibility`` and ``offset``.

    >>> from hyperfringe import optics
    >>> nu = np.arange(800.0, 6000.0, 4)
    >>> film = optics.Layer(optics.lorentz_index(nu, [(1730, 25, 2e4)], n_infinity=1.5), 3.0)
    >>> measured = xr.DataArray(-np.log10(optics.transmittance_reflectance(nu, [film])[0]), {"wavenumber": nu})
    >>> round(float(invert_film(measured, n_infinity=1.5)["thickness"]), 2)
    3.0
    """
    cube = as_absorbance(cube)
    kernel = film_kernel(
        axis_of(cube),
        n_infinity=n_infinity,
        substrate=substrate,
        substrate_thickness=substrate_thickness,
        silent=silent,
        skip=skip,
        thickness=thickness,
        bare=bare,
        ratioed_against=ratioed_against,
        geometry=geometry,
        angle=angle,
    )
    return map_spectra(kernel, cube)


def film_kernel(
    nu: np.ndarray,
    *,
    n_infinity: float,
    substrate: Material | None,
    substrate_thickness: float | None,
    silent: RegionsLike,
    skip: RegionsLike,
    thickness: float | tuple[float, float] | None,
    bare: xr.DataArray | None,
    ratioed_against: str,
    geometry: str,
    angle: Angle,
) -> Kernel:
    require_number("n_infinity", n_infinity, 1.01, 10)
    require_choice("ratioed_against", ratioed_against, ("air", "substrate"))
    require_choice("geometry", geometry, ("transmission", "transflection"))
    used = ~select(nu, skip, "skip")
    quiet = silent_points(nu, silent, used)
    reflected = geometry == "transflection"
    index = _substrate_index(nu, substrate, substrate_thickness, bare, reflected, angle)
    limits = _limits(thickness, nu[quiet], n_infinity)
    setting = (nu, index, substrate_thickness or 0, reflected, ratioed_against == "substrate")
    mean_angle = float(np.degrees(np.arcsin(np.sqrt(sum(weight * sine**2 for sine, weight in rays(angle, 0))))))
    search = thickness_search(film_model(*setting, mean_angle, 0), n_infinity, quiet, used, limits)
    problem = film_solver.make_problem(
        partial(film_model, *setting, angle), search, kramers_kronig_operator(nu), quiet, limits
    )
    attrs = {"method": "film", "silent": regions_of(nu, quiet), "skipped": regions_of(nu, ~used)}
    return Kernel(partial(_invert_all, problem, used), OUTPUTS, xr.Dataset(attrs=attrs))


def _substrate_index(
    nu: np.ndarray,
    substrate: Material | None,
    thickness: float | None,
    bare: xr.DataArray | None,
    reflected: bool,
    angle: Angle,
) -> np.ndarray:
    if substrate is None and (reflected or bare is not None or thickness is not None):
        raise HyperfringeError("substrate: the other settings need one. Name it, such as 'Si', or 'gold' for a mirror.")
    with named("substrate", "material"):
        index = np.array(refractive_index(1.0 if substrate is None else substrate, nu))
    if index.ndim > 1 or not (index.real > 0).all():
        raise HyperfringeError("substrate: its index must be positive, and one for each wavenumber. Check it.")
    if reflected != (np.median(index.imag) > 1):
        cure = "Name a metal, such as 'gold'." if reflected else "For a film on a metal, set geometry to transflection."
        raise HyperfringeError(f"substrate: it does not suit the geometry. {cure}")
    if thickness is not None:
        require_number("substrate_thickness", thickness, 1)
    elif not reflected and (bare is not None or index.imag.any()):
        raise HyperfringeError("substrate_thickness: it is needed because the substrate absorbs. Give micrometres.")
    if bare is None:
        return index
    if reflected:
        raise HyperfringeError("bare: it serves in transmission only. For a mirror, set ratioed_against to substrate.")
    absorbance = np.minimum(on_axis(bare, nu, np.ones(nu.size, bool), "bare"), 6)
    return with_own_absorption(nu, index, thickness or 0, absorbance, angle)


def _limits(
    thickness: float | tuple[float, float] | None, silent: np.ndarray, n_infinity: float
) -> tuple[float, float]:
    if thickness is None:  # no further than the spacing of the points shows a fringe
        return SEARCHED[0], min(SEARCHED[1], 1 / (5 * n_infinity * CM_PER_UM * float(np.median(np.diff(silent)))))
    return search_range("thickness", thickness, 0.001, 1000)


def _invert_all(problem: film_solver.Problem, used: np.ndarray, spectra: np.ndarray) -> dict[str, np.ndarray]:
    nu = problem.model(0).wavenumber
    clean, status, unusable = bridged(spectra, nu, used, SATURATION)
    results = {
        name: np.full(spectra.shape if out.dim else len(spectra), np.nan, np.float32) for name, out in OUTPUTS.items()
    }
    results |= {"status": status, "converged": np.zeros(len(spectra), bool)}
    starts = np.concatenate([problem.search.best(clean[i : i + 256]) for i in range(0, len(clean), 256)])
    for pixel in np.flatnonzero(~unusable):
        with np.errstate(all="ignore"):
            geometry, n, k, converged = film_solver.invert(problem, clean[pixel].astype(float), starts[pixel])
        k = np.where(used & np.isfinite(spectra[pixel]), k, np.nan)
        found = {
            "n": n + 0 * k,
            "k": k,
            "absorbance": absorbance_from_k(nu, k, geometry.thickness),
            "converged": converged,
        }
        found |= {name: getattr(geometry, name) for name in ("thickness", "uncertainty", "offset", "residual")}
        for name, value in (found | {"visibility": np.exp(-geometry.fading)}).items():
            results[name][pixel] = value
        if not (converged and _explains_fringes(problem, geometry, clean[pixel, problem.fitted])):
            status[pixel] |= int(Status.POOR_FIT)
        # Once a band is so dark that most of its light comes off the film's face, more k gives more light again.
        if (
            problem.model(0).reflected
            and (10 ** -clean[pixel] < 2.5 * ((n - 1) ** 2 + k**2) / ((n + 1) ** 2 + k**2)).any()
        ):
            status[pixel] |= int(Status.SATURATED)
    return results


def _explains_fringes(problem: film_solver.Problem, geometry: film_solver.Geometry, silent: np.ndarray) -> bool:
    """Whether the thickness is determined, and the model accounts for most of what is not noise."""
    low, high = problem.limits
    noise = np.diff(silent, 2).var() / 6
    explained = geometry.residual**2 - 1.5 * noise < 0.3 * max(silent.var() - noise, 0) + 1e-9
    inside = low < geometry.thickness < high and silent.var() > 1.2 * geometry.residual**2
    return bool(explained and (low == high or (inside and geometry.uncertainty < 0.05 * geometry.thickness)))
