"""The public function of air removal."""

from collections.abc import Sequence

import xarray as xr

from hyperfringe.correction.air.removal import GASES, Air, gas_removals
from hyperfringe.cube import as_absorbance, axis_of
from hyperfringe.cube.correcting import Chain, Screening, correct
from hyperfringe.errors import warn
from hyperfringe.regions import in_regions
from hyperfringe.status import saturation_of


def remove_air(cube: xr.DataArray, reference: xr.DataArray | Sequence[xr.DataArray] | None = None) -> xr.Dataset:
    """Remove water vapour and carbon dioxide, each in its own amount, from every spectrum.

    reference: one or more measured spectra of air, as absorbance, on any axis. They may be shifted by up to 2 cm-1,
        and have another resolution. By default the gases' lines are computed, and then learnt from the cube.

    A gas that cannot be told from the sample's own bands is left in the spectra, with a warning. The result holds
    ``corrected`` and ``status``. For each gas that was found it holds its amount in each pixel, ``vapour`` or
    ``carbon_dioxide``, and its ``vapour_spectrum`` or ``carbon_dioxide_spectrum``.

    >>> import hyperfringe as hf
    >>> cube = hf.simulate.tissue_section(shape=(8, 8), air=0.05)["measured"]
    >>> remove_air(cube)["vapour"].shape
    (1, 8, 8)
    """
    cube = as_absorbance(cube)
    saturation = saturation_of(cube.attrs)
    removals = gas_removals(Air.model_construct(reference=reference), saturation)
    result = correct(Chain({"screening": Screening(saturation), **removals}), cube)
    covered = [gas for gas in GASES.values() if in_regions(axis_of(cube), gas.absorbs).any()] or GASES.values()
    if missing := [gas.words for gas in covered if gas.name not in result]:
        warn(
            f"No {' and no '.join(missing)} could be told from the sample's bands and noise, so none was removed. If "
            f"you see some, give {'measured air, ' * (reference is None)}a wider range, or points 0.25 to 4 cm-1 apart."
        )
    return result
