"""Each cell in each frame: where it is, and its chemistry with the spread over its pixels."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage

from hyperfringe.analysis.chemogram import UNITS, chemogram
from hyperfringe.analysis.linking import link, patches_of, split_mask
from hyperfringe.analysis.mean_errors import ENDINGS, MeanErrors, long_name
from hyperfringe.cube import WAVENUMBER, Output, as_cube
from hyperfringe.errors import HyperfringeError, require_number, suggest
from hyperfringe.regions import RegionsLike

BANDS = {"lipid": (2835, 2940), "protein": (1500, 1575), "carbohydrate": (1135, 1180), "silica": (1058, 1089)}
LABEL = Output({"long_name": "the cell's number; 0 outside cells"}, dtype="int32")


@dataclass(frozen=True)
class Tracking:
    bands: list[str]
    ratios: dict[str, tuple[int, int]]
    min_pixels: int
    max_shift: float | None


@dataclass(frozen=True)
class Layout:
    """The results by time and cell, and what turns pixels into lengths."""

    tracking: Tracking
    outputs: dict[str, Output]
    coords: dict[str, Any]
    sizes: dict[str, int]
    places: tuple[np.ndarray, np.ndarray]  # of the rows and the columns
    errors: MeanErrors | None


def track_cells(
    cube: xr.DataArray,
    mask: xr.DataArray,
    *,
    bands: Mapping[str, RegionsLike] = BANDS,
    baseline: bool = False,
    ratios: Sequence[str] | None = None,
    scores: xr.DataArray | None = None,
    min_pixels: int = 9,
    max_shift: float | None = None,
) -> xr.Dataset:
    """Split each frame's mask into cells, follow them through time, and measure them. It is computed at once.

    bands, baseline: as for ``chemogram``. ratios: such as "lipid/protein"; by default every pair.
    scores: from ``pca``. min_pixels: smaller patches are not cells.
    max_shift: how many pixels a cell may stray between frames; by default its own diameter.

    Beside the images ``cell_label``, the result holds by ``time`` and ``cell``: ``cell_y``, ``cell_x``, ``cell_area``,
    ``cell_pixels``, ``cell_at_edge``, and ``cell_spectrum``, ``cell_band_integral``, ``cell_ratio`` and
    ``cell_scores``, each with a ``_std`` over the cell's pixels. Where a cell is absent they are NaN.

    >>> import hyperfringe as hf
    >>> scene = hf.simulate.live_cell(shape=(16, 16), frames=2)
    >>> track_cells(scene["truth"], scene["mask"])["cell_ratio"].sel(ratio="lipid/protein").shape
    (2, 1)
    """
    cube, settings = (
        _as_series(as_cube(cube), "cube", (WAVENUMBER,)),
        tracking(list(bands), ratios, min_pixels, max_shift),
    )
    images = {} if scores is None else {"scores": _as_series(scores, "scores", ("component",), cube)}
    images |= {"band_integral": chemogram(cube, bands, baseline=baseline)} if bands else {}
    if (mask := _as_series(mask, "mask", (), cube)).dtype != bool:
        raise HyperfringeError("mask: it must be true or false for each pixel. Make it with cell_mask.")
    found = [split_mask(frame, min_pixels) for frame in mask.values]
    numbers = link([patches_of(frame) for frame in found], max_shift)
    labels = np.stack([table[frame] for table, frame in zip(numbers, found, strict=True)])
    plan = layout(settings, cube, int(labels.max()), images["scores"].shape[-1] if "scores" in images else 0)
    edges = np.cumsum([0, *cube.chunksizes.get("y", cube.shape[1:2])])
    values, measured = {name: image.values for name, image in images.items()}, []
    for frame, here in enumerate(labels):
        blocks = ((here[a:b], cube[frame, a:b].values) for a, b in zip(edges, edges[1:], strict=False))
        measured.append(measure(plan, here, here, blocks, **{name: image[frame] for name, image in values.items()}))
    variables = {
        name: (("time", "cell", out.dim)[: 3 if out.dim else 2], np.stack([row[name] for row in measured]), out.attrs)
        for name, out in plan.outputs.items()
    }
    return xr.Dataset(variables | {"cell_label": (cube.dims[:3], labels, LABEL.attrs)}, {**cube.coords, **plan.coords})


def _as_series(data: xr.DataArray, name: str, last: tuple[str, ...], like: xr.DataArray | None = None) -> xr.DataArray:
    if not isinstance(data, xr.DataArray) or set(data.dims) - {"time"} != {"y", "x", *last}:
        raise HyperfringeError(f"{name}: give images, with dimensions {', '.join(('y', 'x', *last))}, and maybe time.")
    data = data if "time" in data.dims else data.expand_dims("time")
    data = data.transpose("time", "y", "x", *last)
    if like is not None and data.shape[:3] != like.shape[:3]:
        raise HyperfringeError(f"{name}: its size is {data.shape[:3]}, not the cube's {like.shape[:3]}. Make it anew.")
    return data


def tracking(bands: list[str], ratios: Sequence[str] | None, min_pixels: int, max_shift: float | None) -> Tracking:
    require_number("min_pixels", min_pixels, 1, whole=True)
    if max_shift is not None:
        require_number("max_shift", max_shift, 0)
    if ratios is None:
        pairs = {f"{bands[a]}/{bands[b]}": (a, b) for a, b in combinations(range(len(bands)), 2)}
        return Tracking(bands, pairs, min_pixels, max_shift)
    known = {f"{top}/{bottom}": (a, b) for a, top in enumerate(bands) for b, bottom in enumerate(bands) if a != b}
    wanted = [ratios] if isinstance(ratios, str) else ratios
    for ratio in set(wanted) - set(known):
        raise HyperfringeError(f"ratios: '{ratio}' is not one band over another. {suggest(ratio, list(known))}")
    return Tracking(bands, {ratio: known[ratio] for ratio in wanted}, min_pixels, max_shift)


def layout(
    settings: Tracking, cube: xr.DataArray, cells: int, components: int, errors: MeanErrors | None = None
) -> Layout:
    in_lengths = all(cube[dim].attrs.get("units") == "um" for dim in "yx")
    unit = "um" if in_lengths else "pixel"
    y, x = (cube[dim].values.astype(float) if in_lengths else np.arange(cube.sizes[dim]) for dim in "yx")
    outputs = {
        "cell_y": Output({"long_name": "centre", "units": unit}),
        "cell_x": Output({"long_name": "centre", "units": unit}),
        "cell_area": Output({"long_name": "area", "units": "um2" if in_lengths else unit}),
        "cell_pixels": Output({"long_name": "pixels; 0 where the cell is absent"}, dtype="int32"),
        "cell_flagged": Output({"long_name": "pixels with a status other than 0"}, dtype="int32"),
        "cell_at_edge": Output({"long_name": "whether the image's edge may cut the cell"}, dtype="bool"),
    }
    coords: dict[str, Any] = {"cell": np.arange(1, cells + 1)}
    coords |= {dim: list(names) for dim, names in (("band", settings.bands), ("ratio", settings.ratios)) if names}
    sizes = {dim: len(values) for dim, values in coords.items()} | {WAVENUMBER: cube.shape[-1], "component": components}
    kinds = {"spectrum": (WAVENUMBER, "absorbance"), "band_integral": ("band", UNITS), "ratio": ("ratio", "1")}
    for name, (dim, units) in (kinds | {"scores": ("component", "absorbance")}).items():
        if sizes.get(dim):
            outputs[f"cell_{name}"] = Output({"long_name": "mean over the cell", "units": units}, dim)
            outputs[f"cell_{name}_std"] = Output({"long_name": "standard deviation of its pixels", "units": units}, dim)
    for name, (dim, units) in kinds.items() if errors else ():
        for ending in ENDINGS[: 1 + (dim != WAVENUMBER)] if sizes.get(dim) else ():
            outputs[f"cell_{name}_{ending}"] = Output(long_name(f"_{ending}") | {"units": units}, dim)
    return Layout(settings, outputs, coords, sizes, (y, x), errors)


def measure(
    plan: Layout,
    labels: np.ndarray,
    sound: np.ndarray,
    spectra: Iterable[tuple[np.ndarray, np.ndarray]],
    status: np.ndarray | None = None,
    **images: np.ndarray,
) -> dict[str, np.ndarray]:
    """One frame's results. ``sound`` is ``labels`` without bad pixels, and ``spectra`` gives it in blocks with data."""
    count = plan.sizes["cell"]
    *centres, pixels = patches_of(labels, count).T
    steps = [np.abs(np.diff(place)).mean() if place.size > 1 else np.nan for place in plan.places]
    found = {"pixels": pixels, "area": np.where(pixels, pixels * np.prod(steps), np.nan)}
    for dim, centre, place in zip("yx", centres, plan.places, strict=True):
        found[dim] = np.interp(centre, np.arange(place.size), place)
    found["at_edge"] = np.isin(plan.coords["cell"], np.r_[labels[[0, -1]].ravel(), labels[:, [0, -1]].ravel()])
    found["flagged"] = np.bincount(labels[False if status is None else status != 0].ravel(), minlength=count + 1)[1:]
    found["spectrum"], found["spectrum_std"] = mean_and_spread(spectra, count, plan.sizes[WAVENUMBER])
    for name, image in images.items():
        found[name], found[f"{name}_std"] = mean_and_spread([(sound, image)], count, image.shape[-1])
    if plan.tracking.ratios:
        found["ratio"], found["ratio_std"] = _ratios(plan, sound, images["band_integral"])
    if plan.errors:
        counts = np.bincount(sound.ravel(), minlength=count + 1)[1:]
        found["spectrum_error"] = plan.errors.of_spectra(found["error_factors"], counts)
        found |= plan.errors.of_bands(found.get("band_integral", np.empty(0)), found["error_factors"], counts)
        for name, variance in _of_the_outline(plan, sound, images.get("band_integral"), found).items():
            found |= {f"{name}_{ending}": np.sqrt(found[f"{name}_{ending}"] ** 2 + variance) for ending in ENDINGS}
    return {name: found[name.removeprefix("cell_")].astype(out.dtype) for name, out in plan.outputs.items()}


def _of_the_outline(
    plan: Layout, labels: np.ndarray, integrals: np.ndarray | None, found: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """The variance of a cell's means from which pixels the mask takes in.

    Each of its outermost pixels, and as many beyond them, may be in or out with even odds: a variance of 1/4 each.
    """
    if integrals is None:
        return {}
    is_outer = (ndimage.minimum_filter(labels, footprint=ndimage.generate_binary_structure(2, 1)) == 0) & (labels > 0)
    cells, values, count = labels[is_outer] - 1, integrals[is_outer], plan.sizes["cell"]
    apart = {"band_integral": values - found["band_integral"][cells]}
    with np.errstate(all="ignore"):
        if plan.tracking.ratios:
            tops, bottoms = np.transpose(list(plan.tracking.ratios.values()))
            off = values[:, tops] - found["ratio"][cells] * values[:, bottoms]
            apart["ratio"] = off / found["band_integral"][cells][:, bottoms]
        pixels = np.bincount(labels.ravel(), minlength=count + 1)[1:, None]
        sums = {
            name: [np.bincount(cells, np.nan_to_num(one**2), count) for one in rows.T] for name, rows in apart.items()
        }
        return {name: np.transpose(squares) / (2 * pixels**2) for name, squares in sums.items()}


def _ratios(plan: Layout, labels: np.ndarray, integrals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ratios of means. The spread is that of top - ratio x bottom, so a pixel near zero cannot blow it up."""
    inside, count = labels[labels > 0], plan.sizes["cell"]
    top, bottom = (integrals[labels > 0][:, side] for side in np.transpose(list(plan.tracking.ratios.values())))
    with np.errstate(all="ignore"):
        top, bottom = top + 0 * bottom, bottom + 0 * top  # the same pixels in both
        above, below = (mean_and_spread([(inside, side)], count, top.shape[1])[0] for side in (top, bottom))
        ratio = np.where(below != 0, above / below, np.nan)
        spread = mean_and_spread([(inside, top - ratio[inside - 1] * bottom)], count, top.shape[1])[1]
        return ratio, spread / np.abs(below)


def mean_and_spread(blocks: Iterable[tuple[np.ndarray, np.ndarray]], count: int, size: int) -> tuple[np.ndarray, ...]:
    number, total, squares = np.zeros((3, count, size))
    for labels, values in blocks:
        for cell in np.unique(labels[labels > 0]):
            own = values[labels == cell].astype(float)
            finite = np.isfinite(own)
            number[cell - 1] += finite.sum(axis=0)
            total[cell - 1] += own.sum(axis=0, where=finite)
            squares[cell - 1] += (own**2).sum(axis=0, where=finite)
    with np.errstate(invalid="ignore", divide="ignore"):
        return total / number, np.sqrt(np.maximum(squares - total**2 / number, 0) / (number - 1))
