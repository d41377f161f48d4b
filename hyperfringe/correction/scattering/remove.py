"""The public function of scattering removal."""

import xarray as xr

from hyperfringe.correction.basis import Sought
from hyperfringe.correction.fringes.removal import FringeRemoval, JointFit
from hyperfringe.correction.scattering.removal import Scattering, with_scattering
from hyperfringe.cube import as_absorbance
from hyperfringe.cube.correcting import correct
from hyperfringe.errors import warn
from hyperfringe.regions import RegionsLike
from hyperfringe.status import saturation_of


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
