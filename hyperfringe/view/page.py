"""One open page of the viewer: where its parts stand, and what each does to the others."""

from collections.abc import Iterator
from functools import partial
from importlib import resources
from pathlib import PurePath
from typing import Any

import numpy as np
from bokeh import events, layouts, models

from hyperfringe.correction.setup import check_setup
from hyperfringe.cube import axis_of
from hyperfringe.errors import HyperfringeError, in_brief, printable
from hyperfringe.pipeline.plan import is_image
from hyperfringe.pipeline.recipe import RECIPES, Recipe
from hyperfringe.report import plots
from hyperfringe.report.explorer import frame_names
from hyperfringe.report.summary import shape_in_words
from hyperfringe.status import flags_of
from hyperfringe.view import draft
from hyperfringe.view.background import Worker
from hyperfringe.view.controls import WHOLE, Problems, set_usable
from hyperfringe.view.display import Display
from hyperfringe.view.forms import AnalysisForm, CorrectionForm, SetupForm
from hyperfringe.view.groups import Group, GroupPane
from hyperfringe.view.kept import Kept
from hyperfringe.view.map_pane import MapPane
from hyperfringe.view.range_editor import RangeEditor
from hyperfringe.view.saving import Saving
from hyperfringe.view.spectra import (
    Mean,
    Spectra,
    bands_in_words,
    error_of,
    mean_curves,
    raw_spectra,
    stored_spectra,
)
from hyperfringe.view.viewed import Viewed, as_frames
from hyperfringe.view.wording import for_the_page

PAUSE = 0.7  # seconds after the last change, before the correction is learnt anew
SPECTRUM_HEIGHT = 310  # pixels
HEIGHT = "calc(100vh - 36px)"  # all that the heading leaves
JOBS = ("map", "spectra", "groups", "picture", "learn")
SINGLE_BEAMS = "These are single beams, to look at. To correct them, start the viewer with their --background."


class Page:
    def __init__(self, viewed: Viewed, kept: Kept, document: Any) -> None:
        self.viewed, self.kept, self.result = viewed, kept, kept.result
        self.recipe, self.spectra, self.pixels = Recipe(), raw_spectra(viewed, None), np.zeros((1, 2), int)
        self.shown: tuple[Spectra, Mean] | None = None
        self.problems = Problems("problems", sizing_mode="stretch_width")
        self.state, self.where, self.values = map(plots.plain_text, ("state", "where", "values"))
        self.busy = models.Div(text="<progress></progress>", name="busy")
        self.workers = {job: Worker(document, partial(self.fail, job)) for job in JOBS}
        kept.workers.update(self.workers.values())

        self.spectrum = plots.spectrum_plot(self.spectra.nu, [], SPECTRUM_HEIGHT, plots.WITH_DENOISED)
        self.spectrum.plot.on_event(events.RangesUpdate, self._keep_zoom)
        self.error_band = plots.error_band(self.spectrum)
        self.map = MapPane(self.spectra, self.workers["map"], self.choose, viewed.quantity)
        self.display = Display(self.redraw, viewed.quantity)
        frames = as_frames(viewed.cube).shape[0]
        self.slider = models.Slider(start=0, end=max(frames - 1, 1), value=0, title="Frame", name="frame", width=200)
        self.slider.visible = frames > 1
        self.picture = models.TextInput(placeholder="Photograph, such as photo.png", name="picture", width=WHOLE - 40)

        self.setup_form = SetupForm(self.set, self.problems, partial(check_setup, nu=axis_of(viewed.cube)))
        self.correction_form, self.analysis_form = (
            CorrectionForm(self.set, self.start_from),
            AnalysisForm(self.set, self.problems),
        )
        self.editor = RangeEditor(self.spectrum, self.problems, self.edit, self.follow_band, self.set_peak)
        self.groups = GroupPane(
            kept.groups,
            self.spectrum.plot,
            self.map.parts.plot,
            self.workers["groups"],
            self._chosen_group,
            self._share_groups,
        )
        self.saving = Saving(viewed, kept, document, self._what_is_shown)
        self.forms = self.setup_form, self.correction_form, self.analysis_form
        self._lay_out(document)
        self._restore()
        kept.pages[document] = self
        document.on_event(events.DocumentReady, lambda event: self._start_reading())
        document.on_session_destroyed(partial(_close, kept, document, self.workers["map"]))

    def _lay_out(self, document: Any) -> None:
        """The steps scroll by themselves, so that the plots, the button that runs and the verdict stay in view."""
        wide: dict[str, Any] = {"sizing_mode": "stretch_width"}
        self.analysis_form.layout.children += self.groups.rows
        parts = self.setup_form, self.correction_form, self.editor, self.analysis_form, self.saving
        scrolling = {
            "overflow-y": "auto",
            "overflow-x": "hidden",
            "flex": "1 1 0",
            "min-height": "0",
            "border-bottom": "1px solid #999",
        }
        self.steps = layouts.column(*(part.layout for part in parts), styles=scrolling, name="steps")
        side = layouts.column(self.steps, self.saving.running, styles={"height": HEIGHT, "background": "#fafafa"})
        maps = layouts.column(self.map.menu, self.map.parts.plot, self.map.caption, self.map.opacity, width=WHOLE + 10)
        maps.visible = self.picture.visible = is_image(self.viewed.cube)
        self.analysis_form.layout.children.append(self.picture)
        above = layouts.row(self.display.kind, self.display.norm, self.slider, **wide)
        status = layouts.row(self.busy, self.state, **wide)
        spectra = layouts.column(above, self.spectrum.plot, self.where, self.groups.key, self.values, status, **wide)
        shown = layouts.row(maps, spectra, **wide), self.problems.line, self.saving.verdict, self.saving.command
        main = layouts.column(*shown, styles={"height": HEIGHT, "overflow": "hidden auto"}, **wide)
        document.add_root(layouts.row(side, main, **wide))
        for layout in (self.steps, self.saving.running):
            set_usable(layout, False)
        name = printable(in_brief([PurePath(given).name for given in self.viewed.inputs], 2))
        document.title = f"{name} · hyperfringe"
        document.template = (resources.files("hyperfringe.view") / "templates/view.html").read_text(encoding="utf-8")
        document.template_variables.update(name=name, data=shape_in_words(self.viewed.cube))

    def _restore(self) -> None:
        self.map.offer(self.result if is_image(self.viewed.cube) else None)
        for control in (
            self.slider,
            self.display.kind,
            self.display.norm,
            self.map.menu,
            self.editor.menu,
            self.picture,
        ):
            self.kept.remember(control)
        self.slider.on_change("value", lambda attr, old, new: self.show())
        self.picture.on_change("value", lambda attr, old, new: self.lay_under(new.strip()))
        self.map.choose(*(self.kept.area or (np.array([self.map.shape]) // 2, None)))
        self._show_zoom()
        self.saving.show_verdict()
        self.say("Looking at a sample of the spectra.", is_busy=True)

    def _start_reading(self) -> None:
        """Any sooner, and it would hold up the drawing of the page."""
        self.map.show(self.spectra, self.slider.value)
        self.workers["learn"].start(lambda: [self.kept.chosen or self.viewed.first_recipe()], self._begin)
        self.lay_under(self.kept.picture)

    def _begin(self, first: tuple[Recipe, str]) -> None:
        self.begin(self.kept.chosen or first)
        usable = (self.editor.layout,) if self.viewed.is_single_beam else (self.steps, self.saving.running)
        for layout in usable:
            set_usable(layout, True)
        self.saving.show_verdict()

    def say(self, state: str, is_busy: bool = False) -> None:
        self.state.text, self.busy.visible = state, is_busy

    def fail(self, job: str, message: str) -> None:
        """No message means that the job has succeeded."""
        self.problems.say(job, for_the_page(message))
        if message and job == "learn":
            self.say("The spectra are not corrected.")

    def start_from(self, name: str) -> None:
        """At once, so that whatever is pressed next finds this recipe."""
        try:
            self.begin(self.viewed.fitted(name) if name in RECIPES else self.viewed.first_recipe())
        except HyperfringeError as error:
            self.correction_form.show(self.recipe)
            self.problems.say("recipe", for_the_page(str(error)))

    def begin(self, chosen: tuple[Recipe, str]) -> None:
        recipe, self.correction_form.name = chosen
        self.map.measure_by(recipe.peak, self.display.derivative)
        self.edit(recipe, is_new=True)

    def set(self, settings: dict[str, Any]) -> None:
        self.edit(draft.changed(self.recipe, settings))

    def set_peak(self, band: str, is_wanted: bool) -> None:
        self.edit(draft.with_peak(self.recipe, band, is_wanted, self.display.derivative))
        self.redraw()

    def edit(self, recipe: Recipe, is_new: bool = False) -> None:
        self.kept.chosen = recipe, self.correction_form.name
        self.kept.tell_pages(Page.follow_recipe, but=self)
        self.follow_recipe(is_new)

    def follow_recipe(self, is_new: bool = False) -> None:
        """Corrected spectra are shown only while they are those of the recipe."""
        assert self.kept.chosen
        earlier, (recipe, self.correction_form.name) = self.recipe, self.kept.chosen
        self.recipe = recipe
        self.problems.say("recipe", "")
        for form in self.forms:
            form.show(recipe)
        self._show_values()
        self.saving.show_verdict()
        if not is_new and draft.corrects_alike(recipe, earlier):
            return self._show_ranges()
        self.workers["learn"].cancel()
        self.problems.say("learn", "")
        if self.result is not None and draft.is_stored(recipe, self.result):
            return self.use(stored_spectra(self.result, recipe))
        if learnt := self.kept.learnt_for(recipe):
            return self.use(learnt)
        try:
            self.use(raw_spectra(self.viewed, recipe))
        except HyperfringeError as error:
            return self.fail("learn", str(error))
        if not self.viewed.is_single_beam:
            self.workers["learn"].start(lambda: [self.kept.learn(self.viewed, recipe)], self.use, PAUSE * (not is_new))
        return None

    def follow_run(self) -> None:
        if self.kept.result is not self.result:
            self.result = self.kept.result
            self.map.offer(self.result if is_image(self.viewed.cube) else None)
            self.follow_recipe(is_new=True)
        self.saving.show_verdict()

    def use(self, spectra: Spectra) -> None:
        is_same_axis = np.array_equal(spectra.nu, self.spectra.nu)
        is_unchanged, self.spectra = is_same_axis and not (spectra.is_corrected or self.spectra.is_corrected), spectra
        if spectra.kernel:
            self.say(" ".join(["This is a preview of what a run will give.", *map(for_the_page, spectra.kernel.notes)]))
        elif spectra.is_corrected:
            self.say("These are the result's spectra.")
        elif self.viewed.is_single_beam:
            self.say(SINGLE_BEAMS)
        else:
            self.say("Learning the correction. Until then the spectra are raw.", is_busy=True)
        if not is_same_axis:
            self._show_zoom()
        if not is_unchanged:
            self.show()
        self.show_groups()
        self._show_ranges()

    def _show_ranges(self) -> None:
        self.editor.show(self.recipe, self.spectra.nu, self.spectra.fit.get("silent", []), self.spectra.skipped)

    def _keep_zoom(self, event: Any) -> None:
        self.kept.zoom[self.spectra.nu[-1], self.spectra.nu[0]] = event.x0, event.x1

    def _show_zoom(self) -> None:
        whole = self.spectra.nu[-1], self.spectra.nu[0]
        start, end = self.kept.zoom.get(whole, whole)
        self.spectrum.plot.x_range.update(start=start, end=end, reset_start=whole[0], reset_end=whole[1])

    def follow_band(self, name: str, insist: bool) -> None:
        self.map.follow(name, self.editor.regions_of(name), self.editor.baseline.active, insist)

    def show(self) -> None:
        self.map.show(self.spectra, self.slider.value)
        self._read_curves()

    def redraw(self) -> None:
        self.map.measure_by(self.recipe.peak, self.display.derivative)
        self._read_curves()
        self.show_groups()

    def choose(self, pixels: np.ndarray, outline: np.ndarray | None) -> None:
        self.pixels, self.kept.area = pixels, (pixels, outline)
        self._read_curves()

    def _read_curves(self) -> None:
        pixels, spectra, frame = self.pixels, self.spectra, self.slider.value

        def read() -> Iterator[tuple[dict[str, np.ndarray], Mean]]:
            curves, mean = mean_curves(spectra, frame, pixels)
            yield self.display.curves(curves, spectra, self.recipe.pca), mean

        self.workers["spectra"].start(read, partial(self._draw_curves, spectra))

    def _chosen_group(self) -> Group:
        return Group(self.slider.value, self.pixels, self.map.outline)

    def _share_groups(self) -> None:
        self.kept.tell_pages(Page.show_groups, but=self)

    def show_groups(self) -> None:
        self.groups.show(self.spectra, partial(self.display.shown, spectra=self.spectra, settings=self.recipe.pca))

    def lay_under(self, picture: str) -> None:
        def show(found: list) -> None:
            self.kept.picture = picture
            self.map.lay_under(found)

        self.workers["picture"].start(lambda: [self.viewed.pictures(picture)], show)

    def _what_is_shown(self) -> tuple[Spectra, Any, int]:
        return self.spectra, self.map.shown if is_image(self.viewed.cube) else "", self.slider.value

    def _show_values(self) -> None:
        self.values.text = bands_in_words(*self.shown, self.recipe) if self.shown else ""

    def _draw_curves(self, spectra: Spectra, found: tuple[dict[str, np.ndarray], Mean]) -> None:
        curves, mean = found
        self.spectrum.curves.data, self.shown = curves, (spectra, mean)
        self.error_band.data = plots.band_data(
            spectra.nu, curves["corrected"], error_of(spectra, mean) if self.display.is_plain else np.nan * spectra.nu
        )
        self.spectrum.plot.yaxis.axis_label = self.display.label
        self.spectrum.plot.legend.items[-1].visible = bool(np.isfinite(curves["denoised"]).any())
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


def _close(kept: Kept, document: Any, reading: Worker, context: Any) -> None:
    reading.cancel()
    kept.pages.pop(document, None)
