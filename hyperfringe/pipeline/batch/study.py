"""What a study's samples share: one axis, one PCA and one set of classes. They are read one at a time."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from hyperfringe.analysis import pca, segment
from hyperfringe.analysis.cells import mean_and_spread
from hyperfringe.analysis.compared import Compared
from hyperfringe.analysis.mean_errors import ENDINGS, ERROR
from hyperfringe.correction.checks import highest_band
from hyperfringe.cube import WAVENUMBER, Kernel, axis_of
from hyperfringe.errors import HyperfringeError, in_brief, warn
from hyperfringe.io.origins import FILES
from hyperfringe.io.series import same_axis
from hyperfringe.io.tables import table_text
from hyperfringe.pipeline import classes
from hyperfringe.pipeline.arrays import Arrays, Position, open_arrays
from hyperfringe.pipeline.batch.samples import Sample
from hyperfringe.pipeline.cluster import require_ready
from hyperfringe.pipeline.means import as_variable, band_means, errors_in, spectrum_error
from hyperfringe.pipeline.plan import compared_for_classes, compared_for_pca
from hyperfringe.pipeline.recipe import Recipe, load_recipe
from hyperfringe.pipeline.selection import Selection, add_up, finite_sums, interpolated, mean_of
from hyperfringe.pipeline.statistics import NO_PCA, component_results, write_scores
from hyperfringe.pipeline.tasks import Runner, Step
from hyperfringe.regions import in_regions, regions_of
from hyperfringe.report.maps import ratio_pairs
from hyperfringe.report.side_files import CELLS, cell_columns
from hyperfringe.report.study import SAMPLES_GROUP, study_files
from hyperfringe.report.study_tables import UNKNOWN, groupings, joined_cells
from hyperfringe.store import files, results
from hyperfringe.store.workspace import Workspace

FILLED = 0.5  # of the others' highest band: an image whose mean reaches this is all sample, and not all background


@dataclass(frozen=True)
class Member:
    sample: Sample
    store: str
    job: str
    state: str  # in words

    @property
    def record(self) -> dict[str, Any]:
        return {"name": self.sample.name, "file": self.sample.file_name, "job": self.job, "sheet": self.sample.columns}


@dataclass(frozen=True)
class Outline:
    """The little that is kept of a sample while the others are read."""

    member: Member
    nu: np.ndarray
    skipped: list
    mean: np.ndarray
    error: np.ndarray  # of that
    bands: list[str]
    cells: int
    has_mask: bool | None  # None if none was sought
    verdict: dict[str, Any]
    notes: list[str]


def write_study(
    runner: Runner, space: Workspace, members: list[Member], attrs: dict[str, Any], notes: Callable[[], list[str]]
) -> None:
    files.remove(space.store)  # of an interrupted call
    require_ready(runner.client, [space.marker], "output's folder")
    outlines, first = list(map(_outline, members)), results.attributes(members[0].store)
    _pass_on_notes(outlines)
    recipe, nu, counted = load_recipe(first["recipe"]), _common_axis(outlines), _counted(outlines)
    skipped = regions_of(nu, np.any([~_usable(one, nu) for one in counted], axis=0)) if counted else []
    for_pca, for_classes = _comparisons(recipe, nu, skipped)

    sums, moments, drawn = {}, None, []
    for one in counted:
        with _passing(runner) as quiet:
            selection = _selection(one, nu)
            step = Step("Gathering", _sum_chunk, (selection, for_pca), selection.arrays.positions(), combine=add_up)
            found = sums[one.member.store] = quiet.run(step)
            if for_pca:
                moments = found.pop("moments") if moments is None else moments + found.pop("moments")
            if for_classes:  # as many of each, so that a large sample does not decide them
                most = max(1, segment.most_drawn(for_classes) // len(counted))
                drawn.append(classes.draw_spectra(quiet, selection, for_classes, most))
    study = _by_sample(outlines, sums, nu, recipe)
    scoring = _scoring(moments, recipe) if for_pca else None
    centres = segment.fit_centres(np.concatenate(drawn), recipe.segment.classes) if drawn else None
    if for_classes and centres is None:
        warn(classes.NO_CLASSES)

    scores, class_sums, tables = {}, {}, []
    for one in counted:
        with _passing(runner) as quiet:
            selection, store = _selection(one, nu), one.member.store
            target = Arrays(f"{space.store}/{SAMPLES_GROUP}/{one.member.sample.file_name}", *selection.arrays.layout)
            if for_pca and scoring:
                write_scores(quiet, selection, for_pca, {"": scoring}, target)
                scores[store] = _mean_scores(target)
            result = results.open_store(store)
            if for_classes and centres is not None:
                labelled = classes.write_labels(quiet, selection, for_classes, centres, target)
                class_sums[store] = _class_sums(one, nu, labelled, result)
            _finish_images(target, result, scoring)
            if one.cells:
                tables.append((one.member.sample, cell_columns(_with_scores(result, target))))
    if for_pca and scoring:
        study = study.assign(component_results(scoring.constants, for_pca, nu))
        study["mean_scores"] = (("sample", "component"), _rows(outlines, scores, study.sizes["component"]))
    if class_sums:
        total = _total(class_sums)
        study = study.merge(classes.class_results(total, total["errors"] / np.maximum(total["pixels"], 1)[:, None]))
        shares = {store: found["pixels"] / max(found["pixels"].sum(), 1) for store, found in class_sums.items()}
        study["sample_class_share"] = (("sample", "class"), _rows(outlines, shares, study.sizes["class"]))

    records = [one.member.record | {"verdict": one.verdict} for one in outlines]
    for column, groups in groupings(study.assign_attrs(samples=records)).items():
        if UNKNOWN in groups:
            warn(f"{_names([outlines[place] for place in groups[UNKNOWN]])}: the sheet gives no {column}.")
    attrs |= {"samples": records, "skipped": skipped, "notes": notes()}
    attrs |= {key: first[key] for key in ("method", "fringe_model") if key in first}
    attrs["recipe"] = first["recipe"] | {"input": recipe.input.model_dump(exclude_none=True, exclude={"background"})}
    results.create_group(f"{space.store}/{SAMPLES_GROUP}")
    results.finish(space.store, study, attrs, [SAMPLES_GROUP])
    written = study_files(results.open_store(space.store), space.output)
    if tables:
        written[CELLS] = table_text(joined_cells([(sample.name, sample.columns, table) for sample, table in tables]))
    for ending, text in written.items():
        space.write_extra(ending, text.encode("utf-8", "replace"))
    results.add_attributes(space.store, {"files": list(written)})


@contextmanager
def _passing(runner: Runner) -> Iterator[Runner]:
    """One sample's progress bars go when it is done."""
    before = set(runner.progress.task_ids)
    yield runner
    for bar in set(runner.progress.task_ids) - before:
        runner.progress.remove_task(bar)


def _outline(member: Member) -> Outline:
    result = results.open_store(member.store)
    attrs, bands = result.attrs, result["band"].values.tolist() if "band_integral" in result else []
    has_mask = any(attrs["mask_pixels"]) if "mask_pixels" in attrs else None
    verdict = {key: attrs["verdict"][key] for key in ("good", "headline")}
    mean, cells = result["mean_spectrum"].values, result.sizes.get("cell", 0)
    error = result["mean_spectrum_error"].values if "mean_spectrum_error" in result else np.nan * mean
    return Outline(
        member, axis_of(result), attrs["skipped"], mean, error, bands, cells, has_mask, verdict, attrs["notes"]
    )


def _names(outlines: list[Outline]) -> str:
    return in_brief([one.member.sample.name for one in outlines])


def _pass_on_notes(outlines: list[Outline]) -> None:
    about = defaultdict(list)
    for one in outlines:
        for note in one.notes:
            about[note].append(one)
    for note, some in about.items():
        warn(f"{'All samples' if len(some) == len(outlines) > 1 else _names(some)}: {note}")


def _common_axis(outlines: list[Outline]) -> np.ndarray:
    """The one that most samples have."""
    kinds = [(one.nu.size, round(one.nu[0]), round(one.nu[-1])) for one in outlines]
    nu = outlines[kinds.index(Counter(kinds).most_common(1)[0][0])].nu
    if others := [one for one in outlines if not same_axis(nu, one.nu)]:
        warn(
            f"{_names(others)}: the wavenumbers differ from those of the other samples, and are interpolated to them. "
            "A different resolution changes the shapes of bands, and can show in the PCA and the classes."
        )
    return nu


def _counted(outlines: list[Outline]) -> list[Outline]:
    """An empty mask means that nothing stands out: the image is either all background or all sample."""
    tops = [highest_band(one.nu, ~in_regions(one.nu, one.skipped), one.mean) for one in outlines]
    masked = [top for one, top in zip(outlines, tops, strict=True) if one.has_mask]
    is_blank = [
        one.has_mask is False and bool(masked) and top < FILLED * np.median(masked)
        for one, top in zip(outlines, tops, strict=True)
    ]
    if blanks := [one for one, blank in zip(outlines, is_blank, strict=True) if blank]:
        warn(f"{_names(blanks)}: no sample stands out from the background, so there are no values for the study.")
    return [one for one, blank in zip(outlines, is_blank, strict=True) if not blank]


def _places(one: Outline, nu: np.ndarray) -> np.ndarray:
    return np.arange(nu.size, dtype=float) if same_axis(nu, one.nu) else np.interp(nu, one.nu, np.arange(one.nu.size))


def _usable(one: Outline, nu: np.ndarray) -> np.ndarray:
    """The common points that the sample covers and has not skipped."""
    is_covered = same_axis(nu, one.nu) | in_regions(nu, [(one.nu[0], one.nu[-1])])
    return is_covered & (interpolated(1.0 * in_regions(one.nu, one.skipped), _places(one, nu)) == 0)


def _selection(one: Outline, nu: np.ndarray) -> Selection:
    arrays = open_arrays(one.member.store, ["status", "corrected", "mask", "band_integral", "error_factors"])
    return Selection(arrays, bool(one.has_mask), None if same_axis(nu, one.nu) else _places(one, nu))


def _comparisons(recipe: Recipe, nu: np.ndarray, skipped: list) -> list[Compared | None]:
    found: list[Compared | None] = []
    for is_wanted, make in ((recipe.pca.enabled, compared_for_pca), (recipe.segment.enabled, compared_for_classes)):
        try:
            by = make(recipe, nu, skipped) if is_wanted else None
            if by and not by.points.size:
                raise HyperfringeError("The samples share no wavenumber in the regions of the PCA or the classes.")
        except HyperfringeError as error:
            warn(f"The samples cannot be compared as a whole. {error}")
            by = None
        found.append(by)
    return found


def _sum_chunk(shared: tuple[Selection, Compared | None], position: Position) -> dict[str, Any]:
    selection, for_pca = shared
    pixels = selection.pixels(position)
    sums: dict[str, Any] = {"pixels": int(pixels.sum())}
    sums |= {name: finite_sums(rows) for name, rows in selection.figures(position, pixels).items()}
    if for_pca:
        sums["moments"] = pca.Moments.of(for_pca(selection.spectra("corrected", position, pixels)))
    return sums


def _by_sample(outlines: list[Outline], sums: dict[str, dict], nu: np.ndarray, recipe: Recipe) -> xr.Dataset:
    bands = list(dict.fromkeys(name for one in outlines for name in one.bands))
    pairs, means, spectra, errors = ratio_pairs(bands, recipe.cells.ratios), {}, {}, {}
    for one in outlines:
        if found := sums.get(store := one.member.store):
            own = dict(zip(one.bands, mean_of(found["band_integral"]) if one.bands else [], strict=True))
            means[store] = [own.get(name, np.nan) for name in bands]
            spectra[store], errors[store] = (_on_axis(one, nu, values) for values in (one.mean, one.error))
    study = xr.Dataset(
        {
            "good": ("sample", [one.verdict["good"] for one in outlines]),
            "pixels": ("sample", [sums.get(one.member.store, {}).get("pixels", 0) for one in outlines]),
            "cells": ("sample", [one.cells for one in outlines]),
            "mean_spectrum": (("sample", WAVENUMBER), _rows(outlines, spectra, nu.size)),
            "mean_spectrum_error": (("sample", WAVENUMBER), _rows(outlines, errors, nu.size), {"long_name": ERROR}),
        },
        {"sample": [one.member.sample.name for one in outlines], WAVENUMBER: (WAVENUMBER, nu, {"units": "cm-1"})},
    )
    if columns := list(outlines[0].member.sample.columns):
        cells = [[one.member.sample.columns[column] for column in columns] for one in outlines]
        study = study.assign_coords(column=columns, sheet=(("sample", "column"), cells))
    if bands:
        study = study.assign_coords(band=bands)
        values = study["band_integral"] = xr.Variable(("sample", "band"), _rows(outlines, means, len(bands)))
        if pairs:
            above, below = (values[:, [bands.index(pair[side]) for pair in pairs.values()]] for side in (0, 1))
            study = study.assign_coords(ratio=list(pairs))
            study["band_ratio"] = (("sample", "ratio"), (above / below.where(below != 0)).values)
        study = study.assign(_band_errors(outlines, sums, bands, list(pairs)))
    return study


def _band_errors(outlines: list[Outline], sums: dict[str, dict], bands: list[str], ratios: list[str]) -> dict[str, Any]:
    """NaN for a band that a sample lacks, and for a sample from a release that kept no errors."""
    by_sample = {}
    for one in outlines:
        found = sums.get(store := one.member.store)
        if found and (errors := errors_in(results.open_store(store), ratios)):
            labels = {"band_integral": one.bands, "ratio": list(errors.ratios)}
            by_sample[store] = {
                (name, label): value
                for name, values in band_means(found, errors).items()
                for label, value in zip(labels["ratio" if "ratio" in name else "band_integral"], values, strict=True)
            }
    variables = {}
    for (kind, labels_of_study), ending in product({"band_integral": bands, "ratio": ratios}.items(), ENDINGS):
        if labels_of_study:
            name = f"{kind}_{ending}"
            rows = {
                store: [own.get((name, label), np.nan) for label in labels_of_study] for store, own in by_sample.items()
            }
            variable = as_variable(name, "sample", _rows(outlines, rows, len(labels_of_study)))
            variables[name.replace("ratio", "band_ratio")] = variable
    return variables


def _on_axis(one: Outline, nu: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.where(_usable(one, nu), interpolated(values, _places(one, nu)), np.nan)


def _class_sums(one: Outline, nu: np.ndarray, sums: dict, result: xr.Dataset) -> dict:
    """Those that add up over samples. Their errors do too, since samples of one set-up may err alike."""
    errors, pixels = errors_in(result, []), sums["pixels"][:, None]
    own = spectrum_error(sums, errors) if errors else np.full((pixels.size, one.nu.size), np.nan)
    weighted = np.where(pixels > 0, pixels * interpolated(own, _places(one, nu)), 0)
    return {"pixels": sums["pixels"], "spectra": sums["spectra"], "errors": weighted}


def _rows(outlines: list[Outline], found: dict[str, Any], size: int) -> np.ndarray:
    """By sample; NaN for one that does not count."""
    return np.array([found.get(one.member.store, np.full(size, np.nan)) for one in outlines], np.float32)


def _total(sums: dict[str, dict]) -> dict:
    return {name: sum(found[name] for found in sums.values()) for name in next(iter(sums.values()))}


def _scoring(moments: pca.Moments | None, recipe: Recipe) -> Kernel | None:
    components = pca.decompose(moments, recipe.pca.components, recipe.pca.center) if moments else None
    if components is None:
        warn(NO_PCA)
        return None
    return pca.scores_kernel(components, recipe.pca.center)


def _mean_scores(target: Arrays) -> np.ndarray:
    blocks = (target.read("scores", position) for position in target.positions())
    return mean_of(np.sum([finite_sums(block.reshape(-1, block.shape[-1])) for block in blocks], axis=0))


def _finish_images(target: Arrays, result: xr.Dataset, scoring: Kernel | None) -> None:
    """Each sample's scores and classes are a store of their own within the study's, which ``export`` reads."""
    if target.arrays:
        coords = {dim: result[dim].variable for dim in target.sizes if dim in result.coords}
        coords |= {"component": scoring.constants["component"].variable} if scoring else {}
        kept = {key: result.attrs[key] for key in ("pixel_size", "origin", "inputs", FILES) if key in result.attrs}
        results.finish(target.location, xr.Dataset(coords=coords), kept, list(target.arrays))


def _with_scores(result: xr.Dataset, target: Arrays) -> xr.Dataset:
    """The cells' scores on the study's components, in place of those on the sample's own."""
    result = result.drop_dims("component", errors="ignore")
    if "scores" not in target.arrays:
        return result
    labels, scores = result["cell_label"], target["scores"]
    by_frame = [
        mean_and_spread([(labels[frame].values, np.asarray(scores[frame]))], result.sizes["cell"], scores.shape[-1])
        for frame in range(result.sizes["time"])
    ]
    means, spreads = np.swapaxes(by_frame, 0, 1).astype(np.float32)
    dims = ("time", "cell", "component")
    return result.assign(cell_scores=(dims, means), cell_scores_std=(dims, spreads))
