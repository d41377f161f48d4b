"""The viewer's button Export: the map that is shown, or a result's spectra."""

from pathlib import Path

import xarray as xr

from hyperfringe.errors import HyperfringeError, quietly
from hyperfringe.io.export import FIGURES, IMAGES, SPECTRA, export
from hyperfringe.report.exporting import doubts_in_words, export_result
from hyperfringe.report.maps import Map
from hyperfringe.store.locations import PathLike, absolute, refuse_overlap

OF_MAPS = [*FIGURES, *IMAGES, ".csv"]


def export_shown(
    shown: Map | str | None,
    result: xr.Dataset | None,
    frame: int,
    output: str,
    protected: list[PathLike],
    overwrite: bool,
) -> dict[str, str]:
    """``shown`` is the name of one of the result's maps, or a map that was made on the page.

    It is None while that is being read, and empty for spectra that form no image.
    """
    suffix = Path(output).suffix.lower()
    if suffix not in (*OF_MAPS, *SPECTRA):
        raise HyperfringeError(f"File: '{output}' has no ending that can be written. Give a name such as map.pdf.")
    refuse_overlap([output], protected)
    if suffix in OF_MAPS and shown is None:
        raise HyperfringeError("No whole map is shown yet. Wait for it, and press Export again.")
    if suffix in OF_MAPS and isinstance(shown, Map):
        return _export_preview(shown, output, protected, overwrite)
    if result is None:
        raise HyperfringeError("Spectra are exported from a result. Run first.")
    if suffix in OF_MAPS and shown:
        name, chosen = str(shown), frame
    else:
        name, chosen = "mean_spectra" if suffix in FIGURES else "corrected", None
    with quietly():
        said = export_result(result, name, chosen, output, [result.encoding["source"], *protected], overwrite)
    return {"Written": said["Written"]} | doubts_in_words(result)


def _export_preview(shown: Map, output: str, protected: list[PathLike], overwrite: bool) -> dict[str, str]:
    from hyperfringe.report.figures import maps_figure
    from hyperfringe.report.look import Look, save_figure

    if Path(output).suffix.lower() in FIGURES:
        save_figure(
            lambda: maps_figure([shown], xr.Dataset(attrs=shown.image.attrs), Look()), Look(), output, overwrite
        )
    elif shown.image.attrs["step"] > 1:
        raise HyperfringeError("This map has only some of the pixels. Run first, and export the result's map.")
    else:
        export(shown.image, output, protected, overwrite)
    return {"Written": absolute(output), "Note": "This is the map as it is shown, without a mask or a verdict."}
