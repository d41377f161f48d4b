"""The controls for the recipe and its corrections, and for saving and running it."""

from collections.abc import Callable
from functools import partial
from html import escape
from typing import Any

from bokeh import layouts, models

from hyperfringe.analysis.unmix import MOST_COMPONENTS
from hyperfringe.correction.joint import METHODS
from hyperfringe.correction.setup import Setup
from hyperfringe.pipeline.recipe import RECIPES, Recipe
from hyperfringe.report.plots import plain_text

SWITCHES = {
    "smooth": "Smooth",
    "air": "Remove air",
    "scattering": "Remove scattering",
    "denoise": "Denoise",
    "segment": "Find classes",
    "unmix": "Unmix",
}
CLEAR = {name: name for name in ("CaF2", "BaF2", "ZnS", "ZnSe", "diamond")} | {
    "Si": "silicon",
    "Si3N4": "silicon nitride",
}
CHOICES = {
    "substrate": ("A dry sample lies on", {"air": "nothing", **CLEAR, "low-e": "a low-e slide", "gold": "gold"}),
    "windows": ("Or it lies between windows of", CLEAR),
    "medium": ("The cells are in", {"water": "water or buffer", "D2O": "heavy water"}),
    "ratioed_against": (
        "The background was taken",
        {"beside": "beside the sample", "dry": "through the dry chamber", "air": "with nothing in the beam"},
    ),
    "shape": ("The sample is", {"layer": "a flat layer", "round": "single, round, dried cells"}),
}
NUMBERS = {
    "thickness": "Section or spacer, in µm",
    "membrane": "A thin membrane, in µm",
    "aperture": "The objective's NA",
}


def set_usable(row: Any, is_usable: bool) -> None:
    for control in row.children:
        control.disabled = not is_usable


class RecipeForm:
    """``on_recipe`` gets the name of a built-in recipe, and ``on_setting`` a key with its value."""

    def __init__(self, on_recipe: Callable[[str], None], on_setting: Callable[[dict[str, Any]], None]) -> None:
        self.recipe = models.Select(title="Start from the recipe", name="recipe", width=210)
        self.method = models.Select(title="Method", name="method", width=210)
        self.switches = {key: models.Checkbox(label=label, name=key, align="end") for key, label in SWITCHES.items()}
        self.pure = models.Spinner(title="into", low=1, high=MOST_COMPONENTS, step=1, mode="int", name="pure", width=70)
        self.layout = layouts.row(self.recipe, self.method, *self.switches.values(), self.pure, spacing=6)
        set_usable(self.layout, False)
        self._is_showing = False

        def by_user(act: Callable[[Any], None]) -> Callable[[str, Any, Any], None]:
            return lambda attr, old, new: None if self._is_showing else act(new)

        self.recipe.on_change("value", by_user(on_recipe))
        self.method.on_change("value", by_user(lambda method: on_setting(_with_method(method))))
        self.pure.on_change("value", by_user(lambda count: on_setting({"unmix.components": count})))
        for key, switch in self.switches.items():
            switch.on_change("active", by_user(lambda is_on, key=key: on_setting({f"{key}.enabled": is_on})))  # type: ignore[misc]

    def show(self, recipe: Recipe, name: str) -> None:
        self._is_showing = True
        self.recipe.update(options=list(dict.fromkeys([*self.recipe.options, *RECIPES, name])), value=name)
        self.method.update(options=list(dict.fromkeys([*METHODS, recipe.fringes.method])), value=recipe.fringes.method)
        for key, switch in self.switches.items():
            switch.active = getattr(recipe, key).enabled
        self.pure.value = recipe.unmix.components
        self._is_showing = False
        set_usable(self.layout, True)


def _with_method(method: str) -> dict[str, Any]:
    """Scattering is a term of the adaptive fit."""
    return {"fringes.method": method, "scattering.enabled": method == "adaptive"}


class SetupForm:
    """``on_setting`` gets the keys of the section setup that a change touches."""

    def __init__(self, on_setting: Callable[[dict[str, Any]], None]) -> None:
        self.choices = {key: models.Select(title=title, name=key, width=210) for key, (title, _) in CHOICES.items()}
        self.numbers = {
            key: models.NumericInput(title=title, name=key, mode="float", placeholder="not stated", width=170)
            for key, title in NUMBERS.items()
        }
        self.rows = [layouts.row(*controls.values(), spacing=6) for controls in (self.choices, self.numbers)]
        self.layout = layouts.column(*self.rows)
        self._is_showing = False

        def stated(key: str, attr: str, old: Any, new: Any) -> None:
            if not self._is_showing:
                on_setting({f"setup.{name}": value for name, value in _with_key(key, new).items()})

        for key, control in (self.choices | self.numbers).items():
            control.disabled = True
            control.on_change("value", partial(stated, key))

    def show(self, setup: Setup) -> None:
        self._is_showing = True
        for key, control in self.choices.items():
            value = "" if getattr(setup, key) is None else str(getattr(setup, key))
            words = {"": "not stated", value: value or "not stated"} | CHOICES[key][1]
            control.update(
                options=[(name, words[name]) for name in dict.fromkeys(["", *CHOICES[key][1], value])], value=value
            )
        for key, number in self.numbers.items():
            number.value = getattr(setup, key)
        self._is_showing = False
        for row in self.rows:
            set_usable(row, True)


def _with_key(key: str, value: Any) -> dict[str, Any]:
    """A sample lies on a substrate or between windows, so choosing one takes the other out."""
    other = {"substrate": ("windows", "medium"), "windows": ("substrate",), "medium": ("substrate",)}.get(key, ())
    return (dict.fromkeys(other) if value else {}) | {key: value or None}


class RunForm:
    def __init__(self, on_save: Callable[[], object], on_run: Callable[[], None]) -> None:
        self.recipe = models.TextInput(title="Recipe file", placeholder="mine.toml", name="recipe file", width=210)
        self.output = models.TextInput(title="Result", placeholder="result.zarr", name="output", width=210)
        self.replace = models.Checkbox(label="Replace earlier files of these names", name="replace", align="end")
        save = models.Button(label="Save the recipe", name="Save", align="end")
        run = models.Button(label="Save and run", name="Run", button_type="primary", align="end")
        self.bar, self.message = models.Div(name="progress", align="end"), plain_text("message")
        self.controls = layouts.row(self.recipe, save, self.output, run, self.replace, self.bar)
        set_usable(self.controls, False)
        self.link = models.Div(name="report", disable_math=True)
        self.layout = layouts.column(self.controls, self.message, self.link, sizing_mode="stretch_width")
        save.on_click(lambda: on_save())
        run.on_click(lambda: on_run())

    def say(self, message: str, is_error: bool = False) -> None:
        self.message.update(
            text=message, styles={"white-space": "pre-wrap", "color": "#a84a00" if is_error else "#1a1a1a"}
        )

    def offer_report(self, link: str, path: str) -> None:
        self.link.text = f'Report: <a href="{escape(link)}" target="_blank" rel="noopener">{escape(path)}</a>'

    def show_progress(self, done: float | None) -> None:
        """None when no run is under way."""
        self.bar.text = "" if done is None else f'<progress value="{done:.3f}" style="width: 16em"></progress>'
        set_usable(self.controls, done is None)


class FileForm:
    """Each callback gets the name that was typed."""

    def __init__(
        self, on_export: Callable[[str], None], on_groups: Callable[[str], None], on_picture: Callable[[str], None]
    ) -> None:
        self.file = models.TextInput(title="File to write", placeholder="map.pdf", name="file", width=210)
        export = models.Button(label="Export", name="Export", align="end")
        groups = models.Button(label="Save the groups", name="Save the groups", align="end")
        picture = models.TextInput(title="Visible image to show", placeholder="photo.png", name="picture", width=210)
        self.layout = layouts.row(self.file, export, groups, picture)
        export.on_click(lambda: on_export(self.file.value.strip()))
        groups.on_click(lambda: on_groups(self.file.value.strip()))
        picture.on_change("value", lambda attr, old, new: on_picture(new.strip()))
