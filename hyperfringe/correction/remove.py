"""The public functions that remove fringes and scattering."""

from collections.abc import Sequence

import xarray as xr

from hyperfringe.correction.joint import FringeRemoval, JointFit
from hyperfringe.correction.records import Sought
from hyperfringe.correction.scattering import Scattering, with_scattering
from hyperfringe.correction.setup import (
    LIKELY_MIRROR,
    NOT_STATED,
    OWN_MIRROR,
    Setup,
    is_stated,
    names_support,
    require_one_medium,
)
from hyperfringe.cube import as_absorbance
from hyperfringe.cube.axes import is_reflected
from hyperfringe.cube.correcting import correct
from hyperfringe.errors import warn
from hyperfringe.optics.materials import Material
from hyperfringe.regions import RegionsLike
from hyperfringe.status import SATURATION, saturation_of


def remove_fringes(
    cube: xr.DataArray,
    *,
    setup: Setup | None = None,
    silent: RegionsLike = None,
    skip: RegionsLike = (),
    reference: xr.DataArray | None = None,
    medium: Material | None = None,
    interferents: xr.DataArray | Sequence[xr.DataArray] | None = None,
    method: str = "adaptive",
    scale: bool = False,
    baseline_order: int | None = None,
    saturation: float = SATURATION,
    frequencies: int = 10,
    passes: int = 2,
    padding: float = 2,
    min_frequency: float | None = None,
    max_frequency: float | None = None,
) -> xr.Dataset:
    """Remove fringes, scattering, baseline and interferents from every spectrum.

    method: "adaptive", which needs no other setting, or the published "azarfar" or "konevskikh".
    setup: what you know of substrate, windows, thickness and objective. "adaptive" then fits their exact optics.
    silent: regions without bands; "adaptive" finds them, the others take 1766 to 2790 cm-1.
    skip: regions to leave out of the fit, such as the water band.
    reference: the typical chemistry, on any axis; by default it is estimated from the cube.
    medium: what the sample lies in, such as "water"; its spectrum becomes an interferent.
    interferents: further spectra to fit and remove. scale: divide by the fitted multiple of the reference.
    baseline_order: of a free polynomial baseline. By default "adaptive" lays a straight line under the spectra,
        which keeps them from diving below zero, and the others take 1.
    saturation: the absorbance from which a point is not trusted. The default spares a photothermal signal.
    frequencies, passes, padding: for "azarfar". min_frequency, max_frequency: limits of x = 4 pi n d, in cm.

    The result holds ``corrected``, the ``reference`` used and, per pixel, ``fringe_frequency``, ``fringe_amplitude``,
    ``scale``, ``residual`` and ``status``; its ``attrs`` give the ``silent`` and ``skipped`` regions, and those
    that are ``saturated`` in many spectra. Values there are not to be used, and flag no spectrum.
    Exact optics add ``thickness``, or ``cell_height`` and ``gap``, in um, and ``attrs["fitted_setup"]``.
    A sample that scatters gets those too, and the RMS of what was removed as ``scattering``.
    A lazy cube has a sample of its pixels read now and the rest on demand.

    >>> import hyperfringe as hf
    >>> cube = hf.simulate.live_cell(shape=(8, 8), frames=1)["measured"]
    >>> fit = remove_fringes(cube, silent=(1766, 2790), skip=(1580, 1700), medium="water")
    >>> fit["corrected"].shape
    (1, 8, 8, 1037)
    """
    settings = {name: value for name, value in locals().items() if name not in ("cube", "setup")}
    cube = as_absorbance(cube)
    settings["saturation"] = saturation_of(cube.attrs, saturation)
    if isinstance(setup, Setup):
        require_one_medium(medium, setup, "medium")
    if isinstance(setup, Setup) and is_stated(setup) and method != "adaptive":
        warn(f"setup is not used by the method {method}, apart from its medium.")
    if is_reflected(cube.attrs) and not (isinstance(setup, Setup) and names_support(setup)):
        stated = 'setup=hf.Setup(substrate="low-e", thickness=4)'
        if method != "adaptive":
            stated += ' and method="adaptive"'
        warn(f"{LIKELY_MIRROR} Give {stated}. {OWN_MIRROR}")
    fit = JointFit(FringeRemoval.model_construct(**settings), Sought(), setup=NOT_STATED if setup is None else setup)
    return correct(fit, cube)


def remove_scattering(
    cube: xr.DataArray,
    reference: xr.DataArray | None = None,
    *,
    method: str = "adaptive",
    scale: bool = False,
    silent: RegionsLike = None,
    skip: RegionsLike = (),
    components: int | None = None,
    iterations: int = 30,
) -> xr.Dataset:
    """Remove the baseline and the distortion of the bands that scattering by dry cells, grains and edges causes.

    reference: the typical chemistry, on any axis; by default it is estimated from the cube.
    method: "adaptive" learns the bands from the cube, and from random shapes of them what they add to a spectrum.
        "solheim" is the published ME-EMSC, which iterates on each spectrum.
    scale: divide each spectrum by its multiple of the reference. "solheim" always does, as published.
    silent: regions without bands, which are found by default. skip: regions to leave out of the fit.
    components, iterations: for "solheim". By default the components explain 99.96 % of the extinction curves.

    The result holds ``corrected``, the ``reference`` and, per pixel, ``scale``, ``residual`` and ``status``. If
    "adaptive" finds scattering it also holds that term's RMS, ``scattering``; otherwise only a baseline is removed.
    The fringes of a thick film or window stay in the spectra: ``remove_fringes`` and ``run`` remove both.

    >>> import hyperfringe as hf
    >>> cube = hf.simulate.dried_cells(shape=(10, 10))["measured"]
    >>> remove_scattering(cube)["scattering"].shape
    (1, 10, 10)
    """
    cube = as_absorbance(cube)
    shared = FringeRemoval.model_construct(silent=silent, skip=skip, saturation=saturation_of(cube.attrs))
    scattering = Scattering.model_construct(
        method=method, reference=reference, scale=scale, components=components, iterations=iterations
    )
    result = correct(with_scattering(JointFit(shared, Sought(fringes=False)), scattering), cube)
    if method == "adaptive" and "scattering" not in result:
        warn("No scattering was found, so only a baseline was removed.")
    result.attrs.pop("fringe_model", None)
    return result.drop_vars(["fringe_frequency", "fringe_amplitude"], errors="ignore")
