"""The figures of a result. Their layout is fixed in inches, since fitting it would take longer than the correction."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hyperfringe.errors import HyperfringeError, require_number
from hyperfringe.optics.beer_lambert import CM_PER_UM
from hyperfringe.report import drawing
from hyperfringe.report.drawing import draw_image, draw_spectrum, literal, panels, spectrum_axes
from hyperfringe.store.locations import PathLike, absolute
from hyperfringe.store.results import open_store

STAGES = {"_uncorrected": "before", "": "after"}
COLOUR = {"_uncorrected": drawing.BEFORE, "": drawing.AFTER}
OTHER_TERMS = {"scattering": "Scattering", "vapour": "Water vapour", "carbon_dioxide": "Carbon dioxide"}
MOST_CELLS = 21  # seven colours in three styles of line
MOST_COURSES = 12


def figures(result: xr.Dataset | PathLike, *, frame: int | None = None) -> dict[str, Figure]:
    """The report's figures of a run, by name: those that apply of chemograms, mean_spectra, fringes,
    scattering_and_air, loadings, scores and cells. Images show ``frame``, by default the first with a cell."""
    result = as_result(result)
    drawn = {"mean_spectra": _mean_spectra(panels(1, 1, height=3.4)[0, 0], result)}
    if "loadings" in result:
        drawn["loadings"] = _loadings(panels(2, min(3, result.sizes["component"]), height=2.3), result)
    if set(result["status"].dims) == {"time", "y", "x"}:
        frame = drawn_frame(result) if frame is None else frame
        require_number("frame", frame, 0, result.sizes["time"] - 1, whole=True)
        shown = result.isel(time=frame)
        images, others = list(_maps_of_the_fit(shown).items()), list(_maps_of_other_terms(shown).items())
        drawn = {"chemograms": _images([images[:2]], shown), **drawn, "fringes": _images([images[2:]], shown)}
        if others:
            drawn["scattering_and_air"] = _images([others], shown)
        if "scores" in result:
            drawn["scores"] = _images(_score_images(shown), shown, signed=True)
    if "cell" in result.dims:
        drawn["cells"] = _time_courses(result)
    return drawn


def overview(result: xr.Dataset) -> Figure:
    """Chemograms, mean spectra and loadings before and after, like Figs. 4 and 5 of Azarfar et al. 2018."""
    axes, shown = panels(3, 3, height=2.6, gap=1.3), result.isel(time=drawn_frame(result))
    _images([list(maps(shown).items())[:2]], shown, axes[:1, :2])
    _mean_spectra(axes[0, 2], result)
    axes[0, 2].set_title("Mean spectrum")
    return _loadings(axes[1:], result)


def as_result(result: xr.Dataset | PathLike) -> xr.Dataset:
    opened = result if isinstance(result, xr.Dataset) else open_store(absolute(result))
    if "recipe" not in opened.attrs or "uncorrected" not in opened:
        name = "result" if opened is result else result
        raise HyperfringeError(f"{name}: it is not the result of a run. Make one with 'hyperfringe run'.")
    return opened


def drawn_frame(result: xr.Dataset) -> int:
    return int(np.argmax(np.array(result.attrs.get("mask_pixels", [0])) > 0))


def maps(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """The images that show how the correction went, by title."""
    return _maps_of_the_fit(result) | _maps_of_other_terms(result)


def _maps_of_other_terms(result: xr.Dataset) -> dict[str, xr.DataArray]:
    found = {title: result[name] for name, title in OTHER_TERMS.items() if name in result}
    return {title: image.assign_attrs(units="Absorbance") for title, image in found.items()}


def _maps_of_the_fit(result: xr.Dataset) -> dict[str, xr.DataArray]:
    found = {f"Chemogram {stage}": (result[f"chemogram{end}"], "Absorbance × cm⁻¹") for end, stage in STAGES.items()}
    if "thickness" in result:
        found["Thickness"] = (result["thickness"], "µm")
    elif "fringe_amplitude" not in result:
        found["Scale"] = (result["scale"], "Multiple of the reference")
    else:
        found["Fringe amplitude"] = (result["fringe_amplitude"], "Absorbance")
        found["Optical thickness n d"] = (result["fringe_frequency"] / (4 * np.pi * CM_PER_UM), "µm")
    found["Residual"] = (result["residual"], "Absorbance")
    return {title: image.assign_attrs(units=units) for title, (image, units) in found.items()}


def _score_images(shown: xr.Dataset) -> list[list[tuple[str, xr.DataArray]]]:
    return [
        [
            (f"PC{index + 1} {stage}", shown[f"scores{ending}"][..., index].assign_attrs(units="Score"))
            for index in range(min(3, shown.sizes["component"]))
        ]
        for ending, stage in STAGES.items()
    ]


def _images(rows: list[list], shown: xr.Dataset, axes: np.ndarray | None = None, signed: bool = False) -> Figure:
    axes = panels(len(rows), len(rows[0]), height=3.6 if len(rows[0]) < 3 else 2.8, gap=1.3) if axes is None else axes
    outline = None if signed or "mask" not in shown else drawing.thinned(shown["mask"]).compute()
    for panel, (title, image) in zip(axes.flat, (item for row in rows for item in row), strict=True):
        draw_image(panel, image, shown.attrs, image.attrs["units"], outline, signed)
        panel.set_title(title, y=1)
    return axes[0, 0].figure


def _mean_spectra(axes: Axes, result: xr.Dataset) -> Figure:
    skipped = result.attrs["skipped"]
    for ending, stage in STAGES.items():
        draw_spectrum(axes, result[f"mean_spectrum{ending}"], skipped, color=COLOUR[ending], label=stage)
    spectrum_axes(axes, result["wavenumber"].values, "Absorbance", skipped)
    of_what = "the masked pixels" if any(result.attrs.get("mask_pixels", ())) else "all spectra"
    axes.set_title(f"Mean spectrum of {of_what}" if result["status"].size > 1 else "Spectrum", y=1)
    axes.legend(frameon=False, loc="upper left")
    return axes.figure  # type: ignore[return-value]


def _loadings(axes: np.ndarray, result: xr.Dataset) -> Figure:
    for row, (ending, stage) in zip(axes, STAGES.items(), strict=True):
        loadings, shares = result[f"loadings{ending}"].compute(), result[f"explained_variance_ratio{ending}"].values
        for index, panel in enumerate(row):
            draw_spectrum(panel, loadings[index], color=COLOUR[ending])
            spectrum_axes(panel, result["wavenumber"].values, "Loading" * (index == 0))
            panel.set_title(f"PC{index + 1} {stage} ({100 * shares[index]:.3g} %)", y=1)
    return axes[0, 0].figure


def _time_courses(result: xr.Dataset) -> Figure:
    kept = np.sort(np.argsort(-result["cell_pixels"].values.sum(axis=0), kind="stable")[:MOST_CELLS])
    names = [name for name in result if str(name).startswith("cell_") and "wavenumber" not in result[name].dims]
    cells = result[names].drop_vars("cell_label").isel(cell=kept).compute()
    area = cells["cell_area"]
    courses = [("Area", "µm²" if area.attrs["units"] == "um2" else "Pixels", area.values, 0 * area.values)]
    for name, units in {"cell_band_integral": "Absorbance × cm⁻¹", "cell_ratio": "Ratio"}.items():
        for index, label in enumerate(cells[cells[name].dims[-1]].values if name in cells else ()):
            mean, spread = (cells[key].values[..., index] for key in (name, f"{name}_std"))
            courses.append((literal(label), units, mean, spread))
    courses = courses[:MOST_COURSES]
    timed = cells["time"].attrs.get("units") == "s"
    times, cut = cells["time"].values / 60 if timed else np.arange(cells.sizes["time"]), cells["cell_at_edge"].values
    axes = panels(len(courses) // 3 + 1, 3, height=2.2).ravel()
    for panel, (title, units, mean, spread) in zip(axes, courses, strict=False):
        for index, number in enumerate(cells["cell"].values):
            colour, values = drawing.COLOURS[index % 7], mean[:, index]
            line = "o" * (times.size < 50) + ("-", "--", ":")[index // 7]
            panel.plot(times, values, line, color=colour, markersize=3, label=f"Cell {number}")
            if cut[:, index].any():
                panel.plot(times[cut[:, index]], values[cut[:, index]], "x", color=colour)
            panel.fill_between(
                times, values - spread[:, index], values + spread[:, index], color=colour, alpha=0.12, lw=0
            )
        drawing.plain_axes(panel, "Time (min)" if timed else "Frame", units)
        panel.set_title(title, y=1)
    note = f"The largest {kept.size} of {result.sizes['cell']}" if kept.size < result.sizes["cell"] else None
    key = axes[0].get_legend_handles_labels()
    axes[len(courses)].legend(*key, ncols=1 + (kept.size - 1) // 7, title=note, frameon=False, loc="center", fontsize=8)
    for panel in axes[len(courses) :]:
        panel.set_axis_off()
    return axes[0].figure
