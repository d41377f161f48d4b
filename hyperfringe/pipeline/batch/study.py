"""What a study's samples share: one PCA, one set of classes and one of pure spectra. They are read one at a time."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from hyperfringe.analysis import pca, segment
from hyperfringe.analysis.cells import mean_and_spread
from hyperfringe.analysis.compared import Compared
from hyperfringe.analysis.drawn import most_drawn
from hyperfringe.analysis.unmix import Unmixing
from hyperfringe.cube import Kernel
from hyperfringe.errors import HyperfringeError, warn
from hyperfringe.io.origins import FILES
from hyperfringe.io.tables import table_text
from hyperfringe.pipeline import classes, measuring
from hyperfringe.pipeline.arrays import Arrays, Position
from hyperfringe.pipeline.batch.means import sample_means
from hyperfringe.pipeline.batch.outlines import (
    Member,
    Outline,
    common_axis,
    counted_of,
    names_of,
    outline_of,
    pass_on_notes,
    places_on,
    rows_by_sample,
    selection_of,
    usable_on,
)
from hyperfringe.pipeline.cluster import require_ready
from hyperfringe.pipeline.means import spectrum_error
from hyperfringe.pipeline.plan import compared_for_classes, compared_for_pca, unmixing_for
from hyperfringe.pipeline.recipe import Recipe, load_recipe
from hyperfringe.pipeline.selection import Selection, add_up, finite_sums, interpolated, mean_of
from hyperfringe.pipeline.statistics import NO_PCA, component_results, write_scores
from hyperfringe.pipeline.tasks import Runner, Step
from hyperfringe.regions import regions_of
from hyperfringe.report.groups import UNKNOWN, groupings
from hyperfringe.report.maps import errors_in
from hyperfringe.report.side_files import CELLS, cell_columns
from hyperfringe.report.study import SAMPLES_GROUP, study_files
from hyperfringe.report.study_tables import joined_cells
from hyperfringe.store import files, results
from hyperfringe.store.workspace import Workspace


def write_study(
    runner: Runner, space: Workspace, members: list[Member], attrs: dict[str, Any], notes: Callable[[], list[str]]
) -> None:
    files.remove(space.store)  # of an interrupted call
    require_ready(runner.client, [space.marker], "output's folder")
    outlines, first = list(map(outline_of, members)), results.attributes(members[0].store)
    pass_on_notes(outlines)
    recipe, nu, counted = load_recipe(first["recipe"]), common_axis(outlines), counted_of(outlines)
    skipped = regions_of(nu, np.any([~usable_on(one, nu) for one in counted], axis=0)) if counted else []
    for_pca, for_classes, unmixing = _comparisons(recipe, nu, skipped)

    sums, moments, drawn, mixtures = {}, None, [], []
    for one in counted:
        with _passing(runner) as quiet:
            selection = selection_of(one, nu)
            step = Step("Gathering", _sum_chunk, (selection, for_pca), selection.arrays.positions(), combine=add_up)
            found = sums[one.member.store] = quiet.run(step)
            if for_pca:
                moments = found.pop("moments") if moments is None else moments + found.pop("moments")
            if for_classes:
                drawn.append(_equal_share(quiet, selection, for_classes, len(counted)))
            if unmixing:
                mixtures.append(_equal_share(quiet, selection, unmixing.by, len(counted)))
    study = sample_means(outlines, sums, nu, recipe)
    scoring = _scoring(moments, recipe) if for_pca else None
    centres = segment.fit_centres(np.concatenate(drawn), recipe.segment.classes) if drawn else None
    if for_classes and centres is None:
        warn(classes.NO_CLASSES)
    pure = unmixing.learn(np.concatenate(mixtures)) if unmixing and mixtures else None
    if unmixing and pure is None:
        warn(measuring.NO_UNMIXING)

    scores, class_sums, amounts, tables = {}, {}, {}, []
    for one in counted:
        with _passing(runner) as quiet:
            selection, store = selection_of(one, nu), one.member.store
            target = Arrays(f"{space.store}/{SAMPLES_GROUP}/{one.member.sample.file_name}", *selection.arrays.layout)
            if for_pca and scoring:
                write_scores(quiet, selection, for_pca, {"": scoring}, target)
                scores[store] = _mean_scores(target)
            result = results.open_store(store)
            if for_classes and centres is not None:
                labelled = classes.write_labels(quiet, selection, for_classes, centres, target)
                class_sums[store] = _class_sums(one, nu, labelled, result)
            if pure:
                amounts[store] = measuring.write_amounts(quiet, selection, pure, target)
            _finish_images(target, result, scoring, pure)
            if one.cells:
                tables.append((one.member.sample, cell_columns(_with_scores(result, target))))
    if for_pca and scoring:
        study = study.assign(component_results(scoring.constants, for_pca, nu))
        study["mean_scores"] = (("sample", "component"), rows_by_sample(outlines, scores, study.sizes["component"]))
    if class_sums:
        total = _total(class_sums)
        study = study.merge(classes.class_results(total, total["errors"] / np.maximum(total["pixels"], 1)[:, None]))
        shares = {store: found["pixels"] / max(found["pixels"].sum(), 1) for store, found in class_sums.items()}
        study["sample_class_share"] = (("sample", "class"), rows_by_sample(outlines, shares, study.sizes["class"]))
    if pure:
        study = study.assign(measuring.small_results(pure).data_vars)
        study["mean_unmixed_amounts"] = (("sample", "pure"), rows_by_sample(outlines, amounts, study.sizes["pure"]))

    records = [one.member.record | {"verdict": one.verdict} for one in outlines]
    for column, groups in groupings(study.assign_attrs(attrs, samples=records)).items():
        if UNKNOWN in groups:
            warn(f"{names_of([outlines[place] for place in groups[UNKNOWN]])}: the sheet gives no {column}.")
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


def _comparisons(
    recipe: Recipe, nu: np.ndarray, skipped: list
) -> tuple[Compared | None, Compared | None, Unmixing | None]:
    steps = (recipe.pca, compared_for_pca), (recipe.segment, compared_for_classes), (recipe.unmix, unmixing_for)
    found: list[Any] = []
    for settings, make in steps:
        try:
            made = make(recipe, nu, skipped) if settings.enabled else None
            if isinstance(made, Compared) and not made.points.size:
                raise HyperfringeError("The samples share no wavenumber in the regions of the PCA or the classes.")
        except HyperfringeError as error:
            warn(f"The samples cannot be compared as a whole. {error}")
            made = None
        found.append(made)
    return found[0], found[1], found[2]


def _equal_share(runner: Runner, selection: Selection, by: Compared, samples: int) -> np.ndarray:
    """Of the pixels to learn from, so that a large sample does not decide."""
    return classes.draw_spectra(runner, selection, by, max(1, most_drawn(by) // samples))


def _sum_chunk(shared: tuple[Selection, Compared | None], position: Position) -> dict[str, Any]:
    selection, for_pca = shared
    pixels = selection.pixels(position)
    sums: dict[str, Any] = {"pixels": int(pixels.sum())}
    sums |= {name: finite_sums(rows) for name, rows in selection.figures(position, pixels).items()}
    if for_pca:
        sums["moments"] = pca.Moments.of(for_pca(selection.spectra(selection.cleanest, position, pixels)))
    return sums


def _class_sums(one: Outline, nu: np.ndarray, sums: dict, result: xr.Dataset) -> dict:
    """Those that add up over samples. Their errors do too, since samples of one set-up may err alike."""
    errors, pixels = errors_in(result, []), sums["pixels"][:, None]
    own = spectrum_error(sums, errors) if errors else np.full((pixels.size, one.nu.size), np.nan)
    weighted = np.where(pixels > 0, pixels * interpolated(own, places_on(one, nu)), 0)
    return {"pixels": sums["pixels"], "spectra": sums["spectra"], "errors": weighted}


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


def _finish_images(target: Arrays, result: xr.Dataset, scoring: Kernel | None, pure: Kernel | None) -> None:
    """Each sample's scores, classes and amounts are a store of their own within the study's, which ``export`` reads."""
    if target.arrays:
        coords = {dim: result[dim].variable for dim in target.sizes if dim in result.coords}
        coords |= {"component": scoring.constants["component"].variable} if scoring else {}
        coords |= {"pure": measuring.small_results(pure)["pure"].variable} if pure else {}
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
