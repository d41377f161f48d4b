"""Error of fringe removal on simulated scenes, in milli-absorbance, beside the published methods at their best.

python benchmarks/accuracy.py
"""

from itertools import product

import common  # noqa: F401 (silences the notes)
import numpy as np
import xarray as xr
from biospectools import FringeEMSC
from scenes import SCENES, Scene

import hyperfringe as hf


def ours(scene: Scene, with_reference: bool = True, **options: object) -> float:
    axis = {"wavenumber": scene.wavenumber}
    fit = hf.remove_fringes(
        xr.DataArray(scene.measured, axis, ("spectrum", "wavenumber")),
        silent=scene.silent,
        skip=scene.skip,
        reference=xr.DataArray(scene.reference, axis) if with_reference else None,
        medium=None if scene.water is None else "water",
        **options,
    )
    return scene.error(fit["corrected"].values)


def peer(scene: Scene, frequencies: int) -> float:
    """FringeEMSC needs an even axis, and gets the true reference, the weights and the water spectrum."""
    nu = scene.wavenumber
    if np.ptp(np.diff(nu)) > 1e-3:
        return np.nan
    weights = np.where(np.any([(nu >= low) & (nu <= high) for low, high in [(0, 0), *scene.skip]], axis=0), 1e-6, 1)
    water = None if scene.water is None else scene.water[None]
    method = FringeEMSC(
        scene.reference, nu, scene.silent, frequencies, weights=weights, interferents=water, scale=False
    )
    return scene.error(method.transform(scene.measured))


def main() -> None:
    print(
        "| Scene | Raw | biospectools | azarfar | konevskikh | adaptive | adaptive, no reference |\n" + "|---" * 7 + "|"
    )
    for name, make in SCENES.items():
        scene = make()
        errors = [
            scene.error(scene.measured),
            min(peer(scene, count) for count in (1, 2, 3, 5)),
            min(
                ours(scene, method="azarfar", frequencies=n, padding=p) for n, p in product((1, 2, 4, 10), (1, 2, 4, 8))
            ),
            ours(scene, method="konevskikh"),
            ours(scene),
            ours(scene, with_reference=False),
        ]
        print(
            f"| {name} | " + " | ".join("" if np.isnan(error) else f"{error:.1f}" for error in errors) + " |",
            flush=True,
        )


if __name__ == "__main__":
    main()
