"""One open page of the viewer: what each of its parts does to the others."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib import resources
from pathlib import PurePath
from typing import Any

import numpy as np
from bokeh import events, layouts, models

from hyperfringe.errors import HyperfringeError, in_brief, printable
from hyperfringe.pipeline.inputs import named_files
from hyperfringe.pipeline.plan import is_image
from hyperfringe.pipeline.recipe import RECIPES, Recipe
from hyperfringe.report import plots
from hyperfringe.report.explorer import frame_names
from hyperfringe.report.summary import shape_in_words, verdict_in_words
from hyperfringe.status import flags_of
from hyperfringe.store import files, results
from hyperfringe.store.locations import absolute
from hyperfringe.view import draft
from hyperfringe.view.background import Worker
from hyperfringe.view.display import Display
from hyperfringe.view.exporting import export_shown
from hyperfringe.view.forms import FileForm, RecipeForm, RunForm, SetupForm, set_usable
from hyperfringe.view.groups import Group, GroupPane, save_groups
from hyperfringe.view.kept import Kept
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
SCREEN_HEIGHT = 360
JOBS = ("map", "spectra", "groups", "picture", "learn", "run", "write")
FROM_A_RESULT = (
    "A result holds its input cropped and smoothed, and a run from here starts from that. For a final result, run "
    "the saved recipe on the measured files."
)


class Page:
    def __init__(self, viewed: Viewed, kept: Kept, document: Any) -> None:
        self.viewed, self.kept, self.result = viewed, kept, kept.result
        self.recipe, self.name, self.spectra = Recipe(), "", raw_spectra(viewed, None)
        self.pixels = np.zeros((1, 2), int)
        self.run_form, self.recipe_form = RunForm(self.save, self.run), RecipeForm(self.start_from, self.set)
        self.setup_form, self.file_form = SetupForm(self.set), FileForm(self.export, self.save_groups, self.lay_under)
        self.state, self.where = plots.plain_text("state"), plots.plain_text("where")
        self.workers = {job: Worker(document, partial(self.fail, job)) for job in JOBS}
        kept.workers.update(self.workers.values())
        self.spectrum = plots.spectrum_plot(self.spectra.nu, [], SCREEN_HEIGHT, plots.CURVES | plots.DENOISED)
        self.error_band, self.values = plots.error_band(self.spectrum), plots.plain_text("values")
        self.shown: tuple[Spectra, Mean] | None = None
        self.map = MapPane(self.spectra, self.workers["map"], self.choose)
        self.editor = RangeEditor(self.spectrum, self.edit, self.follow_band, self.set_peak)
        self.display = Display(self.redraw)
        self.groups = GroupPane(
            kept.groups, self.spectrum.plot, self.map.parts.plot, self.workers["groups"], self._chosen_group
        )
        frames = as_frames(viewed.cube).shape[0]
        self.slider = models.Slider(
            start=0, end=max(frames - 1, 1), value=0, title="Frame", visible=frames > 1, name="frame"
        )
        self.slider.on_change("value", lambda attr, old, new: self.show())

        self._lay_out(document)
        self._offer_result()
        self.map.choose(np.array([self.map.shape]) // 2)
        self.state.text = "Looking at a sample of the spectra."
        document.on_event(events.DocumentReady, lambda event: self._start_reading())
        self.run_form.say(FROM_A_RESULT * (viewed.result is not None))
        document.on_session_destroyed(lambda context: self.workers["map"].cancel())

    def _start_reading(self) -> None:
        """Any sooner, and it would hold up the drawing of the page."""
        self.map.show(self.spectra, 0)
        self.workers["learn"].start(lambda: [self.kept.chosen or self.viewed.first_recipe()], self.begin)
        self.lay_under(self.kept.picture)

    def _lay_out(self, document: Any) -> None:
        wide: dict[str, Any] = {"sizing_mode": "stretch_width"}
        maps = layouts.column(self.map.menu, self.map.parts.plot, self.map.opacity, self.map.caption)
        maps.visible = is_image(self.viewed.cube)
        above = layouts.row(self.display.kind, self.display.norm, *self.groups.controls, self.slider, **wide)
        spectra = layouts.column(
            above, self.where, self.spectrum.plot, self.groups.key, self.values, self.state, **wide
        )
        parts = [
            form.layout for form in (self.editor, self.recipe_form, self.setup_form, self.file_form, self.run_form)
        ]
        document.add_root(layouts.column(layouts.row(maps, spectra, **wide), *parts, **wide))
        name = printable(in_brief([PurePath(given).name for given in self.viewed.inputs], 2))
        document.title = f"{name} · hyperfringe"
        document.template = (resources.files("hyperfringe.view") / "templates/view.html").read_text(encoding="utf-8")
        document.template_variables.update(name=name, data=shape_in_words(self.viewed.cube))

    def fail(self, job: str, message: str) -> None:
        if job == "run":
            self.run_form.show_progress(None)
        if job == "write":
            set_usable(self.file_form.layout, True)
        if job in ("run", "write", "picture"):
            self.run_form.say(_for_the_page(message), is_error=True)
        else:
            self.state.update(text=message, styles={"color": "#a84a00"})

    def start_from(self, name: str) -> None:
        self.workers["learn"].start(
            lambda: [self.viewed.fitted(name) if name in RECIPES else self.viewed.first_recipe()], self.begin
        )

    def begin(self, chosen: tuple[Recipe, str]) -> None:
        recipe, self.name = chosen
        set_usable(self.run_form.controls, not self.run_form.bar.text)
        self.map.measure_by(recipe.peak, self.display.derivative)
        self.edit(recipe, is_new=True)

    def set(self, settings: dict[str, Any]) -> None:
        self.edit(draft.changed(self.recipe, settings))

    def set_peak(self, band: str, is_wanted: bool) -> None:
        self.edit(draft.with_peak(self.recipe, band, is_wanted, self.display.derivative))
        self.redraw()

    def edit(self, recipe: Recipe, is_new: bool = False) -> None:
        """Corrected spectra are shown only while they are those of the recipe."""
        is_same = not is_new and draft.corrects_alike(recipe, self.recipe)
        self.recipe, self.kept.chosen = recipe, (recipe, self.name)
        self.recipe_form.show(recipe, self.name)
        self.setup_form.show(recipe.setup)
        self._show_values()
        if is_same:
            return self.editor.follow(recipe)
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
        self._show_groups()
        self.editor.show(self.recipe, spectra.nu, spectra.fit.get("silent", []))

    def follow_band(self, name: str, insist: bool) -> None:
        self.map.follow(name, self.editor.regions_of(name), self.recipe.chemogram.baseline, insist)

    def show(self) -> None:
        self.map.show(self.spectra, self.slider.value)
        self.choose(self.pixels)

    def redraw(self) -> None:
        self.map.measure_by(self.recipe.peak, self.display.derivative)
        self.choose(self.pixels)
        self._show_groups()

    def choose(self, pixels: np.ndarray) -> None:
        self.pixels, spectra, frame = pixels, self.spectra, self.slider.value

        def read() -> Iterator[tuple[dict[str, np.ndarray], Mean]]:
            curves, mean = mean_curves(spectra, frame, pixels)
            yield self.display.curves(curves, spectra, self.recipe.pca), mean

        self.workers["spectra"].start(read, partial(self._draw_curves, spectra))

    def _chosen_group(self) -> Group:
        return Group(self.slider.value, self.pixels, dict(self.map.parts.chosen.data))

    def _show_groups(self) -> None:
        self.groups.show(self.spectra, partial(self.display.shown, spectra=self.spectra, settings=self.recipe.pca))

    def lay_under(self, picture: str) -> None:
        def show(found: list) -> None:
            self.kept.picture = picture
            self.map.lay_under(found)

        self.workers["picture"].start(lambda: [self.viewed.pictures(picture)], show)

    def export(self, output: str) -> None:
        given = self.map.shown if is_image(self.viewed.cube) else "", self.result, self.slider.value, output
        self._write(partial(export_shown, *given, self._protected, self.run_form.replace.active))

    def save_groups(self, name: str) -> None:
        given = dict(self.kept.groups), self.spectra, name, self._protected, self.run_form.replace.active
        self._write(lambda: {"Written": ", ".join(map(absolute, save_groups(*given)))})

    @property
    def _protected(self) -> list:
        return [*self.viewed.protected, *named_files(self.recipe), *filter(None, [self.kept.picture])]

    def _write(self, write: Callable[[], dict[str, str]]) -> None:
        """One at a time, since a worker drops a request for a later one."""

        def written(lines: dict[str, str]) -> None:
            set_usable(self.file_form.layout, True)
            self._say_lines(lines)

        set_usable(self.file_form.layout, False)
        self.run_form.say("Writing.")
        self.workers["write"].start(lambda: [write()], written)

    def _say_lines(self, lines: dict[str, str]) -> None:
        self.run_form.say(printable("\n".join(f"{key}: {text}" for key, text in lines.items())))

    def _offer_result(self) -> None:
        self.map.offer(self.result if is_image(self.viewed.cube) else None)
        if self.kept.report and files.exists(self.kept.report):
            self.run_form.offer_report(self.kept.report_link, printable(self.kept.report))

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
        yield from run_apart(**request, overwrite=overwrite)
        self.kept.result = results.open_store(absolute(request["output"]))
        yield request

    def _ran(self, step: dict[str, Any]) -> None:
        if "label" in step:
            self.run_form.show_progress(step["done"])
            return self.run_form.say(f"{step['label']}.")
        self.result = result = self.kept.result
        assert result is not None
        self.run_form.show_progress(None)
        self._say_lines(verdict_in_words(result) | {"The same by command": command_line(**step)})
        self._offer_result()
        return self.edit(self.recipe, is_new=True)


def _for_the_page(message: str) -> str:
    return message.replace("replace it with --overwrite", "tick Replace")
