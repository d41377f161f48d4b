"""Each spectrum as a sum of a few pure ones, in amounts that are never negative."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from hyperfringe.analysis.compared import Compared, Comparison, compared
from hyperfringe.analysis.curve_resolution import ambiguity, resolve
from hyperfringe.analysis.drawn import draw_from, in_mask
from hyperfringe.cube import WAVENUMBER, Kernel, Output, as_cube, axis_of, map_spectra, on_axis
from hyperfringe.cube.bridging import bridged
from hyperfringe.errors import HyperfringeError, in_brief, require_number, warn
from hyperfringe.regions import RegionsLike, as_regions, describe, gaps

MOST_COMPONENTS = 12
BELOW_ZERO = 0.02  # of the highest band, from which a note says so
AMBIGUOUS = 0.1  # from which a note says that the answer is not unique
Known = xr.DataArray | Sequence[xr.DataArray] | Mapping[str, xr.DataArray] | None
OUTPUTS = {
    "amounts": Output({"long_name": "multiple of the pure spectrum"}, "component"),
    "residual": Output({"long_name": "RMS of what the pure spectra leave", "units": "absorbance"}),
}
TOO_FEW = "it needs more complete spectra in the mask, and more points in the regions, than there are components."


def unmix(
    cube: xr.DataArray,
    components: int = 3,
    *,
    mask: xr.DataArray | None = None,
    regions: RegionsLike = None,
    known: Known = None,
) -> xr.Dataset:
    """Find pure ``spectra``, and each pixel's ``amounts`` of them, with neither below zero (MCR-ALS).

    known: one spectrum, a list of them, or a mapping from names to them. They stay as they are, come first, and count
        among the ``components``. The others have a highest point of 1.

    The result also holds each pixel's ``residual`` as an RMS, and each component's ``ambiguity``: the share by which
    its spectrum or its amounts could differ, at least, in an answer that fits as well. Amounts are missing (NaN)
    outside the mask, and spectra outside the regions. The spectra are learnt from a fixed sample of up to 5000 pixels.
    A lazy cube is streamed once now, for that sample; its amounts stay lazy.

    >>> import hyperfringe as hf
    >>> scene = hf.simulate.tissue_section(shape=(12, 12))
    >>> unmix(scene["truth"], components=2, mask=scene["mask"], regions=(950, 1800))["amounts"].shape
    (1, 12, 12, 2)
    """
    cube = bridged(as_cube(cube))
    nu = axis_of(cube)
    by = compared(Comparison(regions=as_regions(regions, "regions")), nu, [])
    asked, masked = unmixing(nu, by, components, known), in_mask(cube, mask)
    kernel = asked.learn(draw_from(masked, by))
    if kernel is None:
        raise HyperfringeError(f"unmix: {TOO_FEW} Check the mask, and the regions for NaN.")
    return map_spectra(kernel, masked).transpose(*cube.dims[:-1], "component", WAVENUMBER)


@dataclass(frozen=True)
class Unmixing:
    nu: np.ndarray
    by: Compared
    known: np.ndarray  # at the points that are compared
    names: list[str]  # of all components

    def learn(self, rows: np.ndarray) -> Kernel | None:
        """None if the rows are too few."""
        is_known = len(self.known) == len(self.names)
        if min(rows.shape) <= (0 if is_known else len(self.names)):
            return None
        found = resolve(rows.astype(float), self.known, len(self.names))
        shares = ambiguity(found.spectra, found.amounts, len(self.known))
        if found.distinct < len(self.names):
            warn(
                f"Beside any known ones, the spectra hold too few shapes above their noise for {len(self.names)} "
                f"components. Ask for {max(found.distinct, 1)}."
            )
        if (mean := rows.mean(axis=0)).min() < -BELOW_ZERO * mean.max():
            warn(
                "The spectra lie below zero, which no sum of pure spectra can. So those are distorted, beyond their "
                "ambiguity. Correct the baseline first, or leave that range out of the regions."
            )
        if vague := [name for name, share in zip(self.names, shares, strict=True) if share > AMBIGUOUS]:
            warn(
                f"The unmixing is not unique: the spectra or amounts of {in_brief(vague)} could differ by "
                f"over {AMBIGUOUS:.0%}, and fit as well. Their ambiguity says more. Known spectra narrow it down."
            )
        spectra = np.full((len(self.names), self.nu.size), np.nan, np.float32)
        spectra[:, self.by.points] = found.spectra
        constants = xr.Dataset(
            {
                "spectra": (("component", WAVENUMBER), spectra, {"long_name": "pure spectrum"}),
                "ambiguity": ("component", shares, {"long_name": "least share by which it could differ"}),
            },
            {"component": np.arange(1, len(self.names) + 1), "name": ("component", self.names)},
        )
        return Kernel(partial(_amounts, self.by, found.spectra), OUTPUTS, constants)


def unmixing(nu: np.ndarray, by: Compared, components: int, known: Known) -> Unmixing:
    require_number("components", components, 1, MOST_COMPONENTS, whole=True)
    named, is_needed = _named(known), np.isin(np.arange(nu.size), by.points)
    if len(named) > components:
        raise HyperfringeError(
            f"components: they include the {len(named)} known spectra, so {components} are too few. Give more."
        )
    for name, one in named.items():
        if (own := axis_of(as_cube(one, "known").dropna(WAVENUMBER))).size < 2:
            raise HyperfringeError(f"known: {name} has no values. Give another spectrum, or leave it out.")
        holes = [
            (low, high)
            for low, high in np.c_[own[:-1], own[1:]][gaps(own)]
            if ((nu > low) & (nu < high))[by.points].any()
        ]
        if holes:
            raise HyperfringeError(f"known: {name} has no values at {describe(holes)}. Leave that out of the regions.")
    rows = np.reshape([on_axis(one, nu, is_needed, "known") for one in named.values()], (-1, nu.size))[:, by.points]
    if named and by.points.size and np.linalg.matrix_rank(rows, rtol=1e-5) < len(rows):
        raise HyperfringeError("known: in the regions, one is zero or a mixture of the others. Leave that one out.")
    others = [name for number in range(len(named), 2 * components) if (name := f"component {number + 1}") not in named]
    return Unmixing(nu, by, rows, [*named, *others][:components])


def _named(known: Known) -> dict[str, xr.DataArray]:
    if isinstance(known, Mapping):
        return {str(name): spectrum for name, spectrum in known.items()}
    given = [] if known is None else known if isinstance(known, list | tuple) else [known]
    cubes = [as_cube(one, "known") for one in given]  # type: ignore[arg-type]
    spectra = [one[place] for one in cubes for place in np.ndindex(one.shape[:-1])]
    return {f"known {number}": spectrum for number, spectrum in enumerate(spectra, start=1)}


def _amounts(by: Compared, pure: np.ndarray, spectra: np.ndarray) -> dict[str, np.ndarray]:
    from hyperfringe.analysis.unmix_kernel import non_negative

    rows = by(spectra)
    complete = np.isfinite(rows).all(axis=1)
    amounts, residual = np.full((len(rows), len(pure)), np.nan), np.full(len(rows), np.nan)
    amounts[complete] = non_negative(pure @ pure.T, rows[complete] @ pure.T)
    residual[complete] = np.sqrt(np.mean((rows[complete] - amounts[complete] @ pure) ** 2, axis=1))
    return {"amounts": amounts, "residual": residual}
