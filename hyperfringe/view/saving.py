"""The last step, in which files are written; the button that runs the recipe; and the verdict on that run."""

from collections.abc import Callable
from functools import partial
from html import escape
from typing import Any

import xarray as xr
from bokeh import layouts, models

from hyperfringe.errors import HyperfringeError, printable
from hyperfringe.pipeline.inputs import named_files
from hyperfringe.pipeline.recipe import Recipe, load_recipe
from hyperfringe.report.plots import plain_text
from hyperfringe.store import files, results
from hyperfringe.store.locations import absolute
from hyperfringe.view import draft
from hyperfringe.view.background import Worker
from hyperfringe.view.controls import HALF, WARNING, WHOLE, button, set_usable, step
from hyperfringe.view.exporting import export_shown
from hyperfringe.view.groups import save_groups
from hyperfringe.view.kept import Kept
from hyperfringe.view.running import Run, command_line
from hyperfringe.view.spectra import Spectra
from hyperfringe.view.viewed import Viewed
from hyperfringe.view.wording import for_the_page

FROM_A_RESULT = (
    "A result holds its input cropped and smoothed, and a run from here starts from that. For a final result, run "
    "the saved recipe on the measured files."
)
# The colours of its edge and of its ground, as in the report
LOOKS = {"Good": ("#0072b2", "#eef6fb"), "Check": ("#d55e00", "#fdf2e9"), "": ("#999999", "#f5f5f5")}
OUTDATED = "You have changed the settings since, so run again."


class Saving:
    """``shown`` gives the page's spectra, its map as ``export_shown`` takes it, and its frame."""

    def __init__(
        self, viewed: Viewed, kept: Kept, document: Any, shown: Callable[[], tuple[Spectra, Any, int]]
    ) -> None:
        self._viewed, self._kept, self._shown = viewed, kept, shown
        self._worker = Worker(document, lambda error: self._written({}, error) if error else None)
        kept.workers.add(self._worker)
        self.recipe = models.TextInput(title="Recipe file", placeholder="as the result", name="recipe file", width=HALF)
        self.file = models.TextInput(title="File to write", placeholder="map.pdf", name="file", width=HALF)
        self.output = models.TextInput(title="Result", placeholder="result.zarr", name="output", width=HALF)
        self.replace = models.Checkbox(label="Replace earlier files of these names", name="replace")
        self._writing = [button("Export", self.export), button("Save groups", self.save_groups, name="Save the groups")]
        save = button("Save the recipe", self.save, name="Save")
        self._run = button("Save and run", self.run, name="Run", button_type="primary", width=HALF)
        self.layout = step("5. Save", [self.recipe, save], [self.file, *self._writing])
        self.message = models.Div(name="message", render_as_text=True, disable_math=True, width=WHOLE, visible=False)
        self.running = layouts.column(layouts.row(self.output, self._run), self.replace, self.message)
        self.verdict = models.Div(name="verdict", disable_math=True, sizing_mode="stretch_width")
        self.verdict.stylesheets = [".bk-clearfix { display: block !important; }"]
        self.command = plain_text("command")
        for control, attribute in (
            *((one, "value") for one in (self.recipe, self.file, self.output)),
            (self.replace, "active"),
        ):
            kept.remember(control, attribute)
            control.on_change(attribute, lambda attr, old, new: self._cure())
        self._is_error = False
        self.say(FROM_A_RESULT * (viewed.result is not None))

    @property
    def _recipe(self) -> Recipe:
        assert self._kept.chosen
        return self._kept.chosen[0]

    def say(self, message: str, is_error: bool = False) -> None:
        styles = {"white-space": "pre-wrap", "overflow-wrap": "anywhere", "color": WARNING if is_error else "#1a1a1a"}
        text, self._is_error = printable(for_the_page(message) if is_error else message), is_error
        self.message.update(text=text, visible=bool(text), styles=styles)

    def _cure(self) -> None:
        if self._is_error:
            self.say("")

    def save(self) -> bool:
        name = self.recipe.value.strip()
        try:
            draft.save_recipe(self._viewed, self._recipe, name, self.replace.active)
        except (HyperfringeError, OSError) as error:
            self.say(str(error), is_error=True)
            return False
        self.say(f"The recipe is saved as {absolute(name)}.")
        return True

    def run(self) -> None:
        kept, output = self._kept, self.output.value.strip()
        if kept.run and kept.run.is_under_way:
            return
        if not output:
            return self.say("Result: give it a name, such as result.zarr.", is_error=True)
        self.recipe.value = self.recipe.value.strip() or f"{output.removesuffix('.zarr')}.toml"
        if self.save():
            request = {"inputs": self._viewed.inputs, "output": output, "recipe": absolute(self.recipe.value)}
            kept.run = Run(request | {"settings": self._viewed.run_settings(self._recipe)}, self._recipe)  # type: ignore[operator]
            kept.run.start(self.replace.active, partial(_take_result, kept, output), partial(_report_on, kept))

    def export(self) -> None:
        _, shown, frame = self._shown()
        self._write(
            partial(
                export_shown,
                shown,
                self._kept.result,
                frame,
                self.file.value.strip(),
                self._protected,
                self.replace.active,
            )
        )

    def save_groups(self) -> None:
        given = dict(self._kept.groups), self._shown()[0], self.file.value.strip(), self._protected, self.replace.active
        self._write(lambda: {"Written": ", ".join(map(absolute, save_groups(*given)))})

    @property
    def _protected(self) -> list:
        return [*self._viewed.protected, *named_files(self._recipe), *filter(None, [self._kept.picture])]

    def _write(self, write: Callable[[], dict[str, str]]) -> None:
        """One at a time, since a worker drops a request for a later one."""
        for control in self._writing:
            set_usable(control, False)
        self.say("Writing.")
        self._worker.start(lambda: [write()], self._written)

    def _written(self, lines: dict[str, str], error: str = "") -> None:
        for control in self._writing:
            set_usable(control, True)
        self.say(error or "\n".join(f"{key}: {text}" for key, text in lines.items()), bool(error))

    def show_verdict(self) -> None:
        """An earlier result's never stands for a run that is under way, or has failed."""
        run, result, link = self._kept.run, self._kept.result, ""
        self._run.disabled = self._viewed.is_single_beam or not self._kept.chosen or bool(run and run.is_under_way)
        self.command.text = printable(f"The same by command: {command_line(**run.request)}") if run else ""
        if run and run.is_under_way:
            self.verdict.text = _box("", f"Running. {run.label}.", [], f'<progress value="{run.done:.3f}"></progress>')
        elif run and run.error:
            self.verdict.text = _box("Check", "The run failed.", [run.error])
        elif result is None:
            self.verdict.text = _box("", "The verdict on a run will stand here.", [])
        else:
            if files.exists(self._kept.report):
                address = escape(self._kept.report_link)
                link = f'<a href="{address}" target="_blank" rel="noopener">{_safe(self._kept.report)}</a>'
            ran = run.recipe if run else load_recipe(result.attrs["recipe"])
            self.verdict.text = _of_a_result(result, bool(self._kept.chosen) and ran != self._recipe, link)


def _take_result(kept: Kept, output: str) -> None:
    kept.result = results.open_store(absolute(output))


def _report_on(kept: Kept) -> None:
    kept.tell_pages(lambda page: page.follow_run())


def _of_a_result(result: xr.Dataset, is_outdated: bool, link: str) -> str:
    verdict = result.attrs["verdict"]
    word = "Good" if verdict["good"] else "Check"
    if is_outdated:
        return _box("", OUTDATED, [f"The last run was: {word}. {verdict['headline']}"], link)
    return _box(word, verdict["headline"], verdict["advice"], link and f"Report: {link}")


def _box(word: str, headline: str, advice: list[str], more: str = "") -> str:
    edge, ground = LOOKS[word]
    style = f"border-left: 6px solid {edge}; background: {ground}; padding: 0.4em 0.8em; overflow-wrap: anywhere"
    lead = f'<span style="color: {edge}; font-size: 1.25em">{word}.</span> ' * bool(word)
    items = "".join(f"<li>{_safe(for_the_page(line))}</li>" for line in advice)
    return f'<div style="{style}"><b>{lead}{_safe(headline)}</b><ul style="margin: 0">{items}</ul>{more}</div>'


def _safe(text: str) -> str:
    return escape(printable(text))
