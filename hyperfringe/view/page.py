"""One open page of the viewer: what each of its parts does to the others."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from importlib import resources
from pathlib import PurePath
from typing import Any
from weakref import WeakSet

import numpy as np
import xarray as xr
from bokeh import events, layouts, models

from hyperfringe.errors import HyperfringeError, in_brief, printable
from hyperfringe.pipeline.plan import is_image
from hyperfringe.pipeline.recipe import RECIPES, Recipe
from hyperfringe.report import plots
from hyperfringe.report.explorer import frame_names
from hyperfringe.report.side_files import REPORT
from hyperfringe.report.summary import shape_in_words, verdict_in_words
from hyperfringe.status import flags_of
from hyperfringe.store import results
from hyperfringe.store.locations import absolute
from hyperfringe.store.workspace import beside
from hyperfringe.view import draft
from hyperfringe.view.background import Worker
from hyperfringe.view.forms import RecipeForm, RunForm, SetupForm, set_usable
from hyperfringe.view.map_pane import MapPane
from hyperfringe.view.range_editor import RangeEditor
from hyperfringe.view.running import command_line, run_apart
from hyperfringe.view.spectra import (
    Mean,
    Spectra,
    bands_in_words,
    error_of,
    mean_curves,
    previewed_spectra,
    raw_spectra,
    stored_spectra,
)
from hyperfringe.view.viewed import Viewed, as_frames

PAUSE = 0.7  # seconds after the last change, before the correction is learnt anew
SCREEN_HEIGHT = 400
FROM_A_RESULT = (
    "A result holds its input cropped and smoothed, and a run from here starts from that. For a final result, run "
    "the saved recipe on the measured files."
)


@dataclass
class Kept:
    """What outlasts a page, so that reloading it loses nothing."""

    result: xr.Dataset | None
    chosen: tuple[Recipe, str] | None = None
    learnt: Spectra | None = None
    workers: WeakSet[Worker] = field(default_factory=WeakSet)  # of all pages


class Page:
    def __init__(self, viewed: Viewed, kept: Kept, document: Any) -> None:
        self.viewed, self.kept, self.result = viewed, kept, kept.result
        self.recipe, self.name, self.spectra = Recipe(), "", raw_spectra(viewed, None)
        self.pixels = np.zeros((1, 2), int)
        self.run_form, self.recipe_form = RunForm(self.save, self.run), RecipeForm(self.start_from, self.set)
        self.setup_form = SetupForm(self.set)
        self.state, self.where = plots.plain_text("state"), plots.plain_text("where")
        self.workers = {job: Worker(document, partial(self.fail, job)) for job in ("map", "spectra", "learn", "run")}
        kept.workers.update(self.workers.values())
        self.spectrum = plots.spectrum_plot(self.spectra.nu, [], SCREEN_HEIGHT)
        self.error_band, self.values = plots.error_band(self.spectrum), plots.plain_text("values")
        self.shown: tuple[Spectra, Mean] | None = None
        self.map = MapPane(self.spectra, self.workers["map"], self.choose)
        self.editor = RangeEditor(self.spectrum, self.edit, self.follow_band)
        frames = as_frames(viewed.cube).shape[0]
        self.slider = models.Slider(
            start=0, end=max(frames - 1, 1), value=0, title="Frame", visible=frames > 1, name="frame"
        )
        self.slider.on_change("value", lambda attr, old, new: self.show())

        self._lay_out(document)
        self.map.offer(self.result if is_image(viewed.cube) else None)
        self.map.choose(np.array([self.map.shape]) // 2)
        self.state.text = "Looking at a sample of the spectra."
        document.on_event(events.DocumentReady, lambda event: self._start_reading())
        self.run_form.say(FROM_A_RESULT * (viewed.result is not None))
        document.on_session_destroyed(lambda context: self.workers["map"].cancel())

    def _start_reading(self) -> None:
        """Any sooner, and it would hold up the drawing of the page."""
        self.map.show(self.spectra, 0)
        self.workers["learn"].start(lambda: [self.kept.chosen or self.viewed.first_recipe()], self.begin)

    def _lay_out(self, document: Any) -> None:
        wide: dict[str, Any] = {"sizing_mode": "stretch_width"}
        maps = layouts.column(self.map.menu, self.map.parts.plot, self.map.caption, visible=is_image(self.viewed.cube))
        spectra = layouts.column(
            layouts.row(self.slider, self.where, **wide), self.spectrum.plot, self.values, self.state, **wide
        )
        parts = (self.editor.layout, self.recipe_form.layout, self.setup_form.layout, self.run_form.layout)
        document.add_root(layouts.column(layouts.row(maps, spectra, **wide), *parts, **wide))
        name = printable(in_brief([PurePath(given).name for given in self.viewed.inputs], 2))
        document.title = f"{name} · hyperfringe"
        document.template = (resources.files("hyperfringe.view") / "templates/view.html").read_text(encoding="utf-8")
        document.template_variables.update(name=name, data=shape_in_words(self.viewed.cube))

    def fail(self, job: str, message: str) -> None:
        if job == "run":
            self.run_form.show_progress(None)
            self.run_form.say(message, is_error=True)
        else:
            self.state.update(text=message, styles={"color": "#a84a00"})

    def start_from(self, name: str) -> None:
        self.workers["learn"].start(
            lambda: [self.viewed.fitted(name) if name in RECIPES else self.viewed.first_recipe()], self.begin
        )

    def begin(self, chosen: tuple[Recipe, str]) -> None:
        recipe, self.name = chosen
        set_usable(self.run_form.controls, not self.run_form.bar.text)
        self.edit(recipe, is_new=True)

    def set(self, settings: dict[str, Any]) -> None:
        self.edit(draft.changed(self.recipe, settings))

    def edit(self, recipe: Recipe, is_new: bool = False) -> None:
        """Corrected spectra are shown only while they are those of the recipe."""
        is_same = not is_new and draft.corrects_alike(recipe, self.recipe)
        self.recipe, self.kept.chosen = recipe, (recipe, self.name)
        self.recipe_form.show(recipe, self.name)
        self.setup_form.show(recipe.setup)
        self._show_values()
        if is_same:
            return
        self.workers["learn"].cancel()
        if self.result is not None and draft.is_stored(recipe, self.result):
            self.use(stored_spectra(self.result, recipe))
        elif (learnt := self.kept.learnt) and learnt.recipe and draft.corrects_alike(recipe, learnt.recipe):
            self.use(learnt)
        else:
            try:
                self.use(raw_spectra(self.viewed, recipe))
            except HyperfringeError as error:
                return self.fail("learn", str(error))
            self.workers["learn"].start(
                lambda: [previewed_spectra(self.viewed, recipe)], self.use, PAUSE * (not is_new)
            )

    def use(self, spectra: Spectra) -> None:
        is_same_axis = np.array_equal(spectra.nu, self.spectra.nu)
        is_unchanged, self.spectra = is_same_axis and not (spectra.is_corrected or self.spectra.is_corrected), spectra
        if spectra.kernel:
            self.kept.learnt, state = (
                spectra,
                " ".join(["This is a preview of what a run will give.", *spectra.kernel.notes]),
            )
        else:
            state = "These are the result's spectra." if spectra.is_corrected else "Learning the correction."
        self.state.update(text=state, styles={})
        if not is_same_axis:
            ends = {"start": spectra.nu[-1], "end": spectra.nu[0]}
            self.spectrum.plot.x_range.update(**ends, **{f"reset_{end}": value for end, value in ends.items()})
        if not is_unchanged:
            self.show()
        self.editor.show(self.recipe, spectra.nu, spectra.fit.get("silent", []))

    def follow_band(self, name: str, insist: bool) -> None:
        self.map.follow(name, self.editor.regions_of(name), self.recipe.chemogram.baseline, insist)

    def show(self) -> None:
        self.map.show(self.spectra, self.slider.value)
        self.choose(self.pixels)

    def choose(self, pixels: np.ndarray) -> None:
        self.pixels, spectra, frame = pixels, self.spectra, self.slider.value
        self.workers["spectra"].start(
            lambda: [mean_curves(spectra, frame, pixels)], partial(self._draw_curves, spectra)
        )

    def _show_values(self) -> None:
        self.values.text = bands_in_words(*self.shown, self.recipe) if self.shown else ""

    def _draw_curves(self, spectra: Spectra, found: tuple[dict[str, np.ndarray], Mean]) -> None:
        curves, mean = found
        self.spectrum.curves.data, self.shown = curves, (spectra, mean)
        self.error_band.data = plots.band_data(spectra.nu, curves["corrected"], error_of(spectra, mean))
        self._show_values()
        status, count, frame = mean.status, len(self.pixels), self.slider.value
        if not is_image(self.viewed.cube):
            words = f"Spectrum {frame}."
        else:
            which = "row {}, column {}".format(*self.pixels[0]) if count == 1 else f"the mean of {status.size:,} pixels"
            which += f", evenly chosen from {count:,}" * (status.size < count)
            words = f"{frame_names(self.viewed.cube, np.array([frame]))[0]}: {which}."
        if status.any():
            words += (
                f" Flagged for {flags_of(int(status[0]))}." if count == 1 else f" Flagged: {np.count_nonzero(status)}."
            )
        self.where.text = words

    def save(self) -> bool:
        form = self.run_form
        try:
            draft.save_recipe(self.viewed, self.recipe, form.recipe.value.strip(), form.replace.active)
        except (HyperfringeError, OSError) as error:
            form.say(_for_the_page(str(error)), is_error=True)
            return False
        form.say(f"The recipe is saved as {printable(absolute(form.recipe.value.strip()))}.")
        return True

    def run(self) -> None:
        form, settings = self.run_form, self.viewed.run_settings(self.recipe)
        request = {"inputs": self.viewed.inputs, "output": form.output.value.strip()}
        request |= {"recipe": absolute(form.recipe.value.strip()), "settings": settings}  # type: ignore[dict-item]
        if not request["output"]:
            form.say("Result: give it a name, such as result.zarr.", is_error=True)
        elif self.save():
            form.show_progress(0)
            self.workers["run"].start(partial(self._running, request, form.replace.active), self._ran)

    def _running(self, request: dict[str, Any], overwrite: bool) -> Iterator[dict[str, Any]]:
        try:
            yield from run_apart(**request, overwrite=overwrite)
        except HyperfringeError as error:
            raise HyperfringeError(_for_the_page(str(error))) from None
        self.kept.result = results.open_store(absolute(request["output"]))
        yield request

    def _ran(self, step: dict[str, Any]) -> None:
        if "label" in step:
            self.run_form.show_progress(step["done"])
            return self.run_form.say(f"{step['label']}.")
        self.result = result = self.kept.result
        assert result is not None
        lines = verdict_in_words(result) | {"Report": absolute(beside(step["output"], REPORT))}
        lines["The same by command"] = command_line(**step)
        self.run_form.show_progress(None)
        self.run_form.say(printable("\n".join(f"{key}: {text}" for key, text in lines.items())))
        self.map.offer(result if is_image(self.viewed.cube) else None)
        return self.edit(self.recipe, is_new=True)


def _for_the_page(message: str) -> str:
    return message.replace("replace it with --overwrite", "tick Replace")
