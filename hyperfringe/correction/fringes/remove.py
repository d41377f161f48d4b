"""The public function of fringe removal."""

from collections.abc import Sequence

import xarray as xr

from hyperfringe.correction.basis import Sought
from hyperfringe.correction.fringes.removal import FringeRemoval, JointFit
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
