"""The controls for the recipe and its corrections, and for saving and running it."""

from collections.abc import Callable
from typing import Any

from bokeh import layouts, models

from hyperfringe.correction.fringes.removal import METHODS
from hyperfringe.pipeline.recipe import RECIPES, Recipe
from hyperfringe.report.plots import plain_text

SWITCHES = {"smooth": "Smooth", "air": "Remove air", "scattering": "Remove scattering", "segment": "Find classes"}


def set_usable(row: Any, is_usable: bool) -> None:
    for control in row.children:
        control.disabled = not is_usable


class RecipeForm:
    """``on_recipe`` gets the name of a built-in recipe, and ``on_setting`` a key with its value."""

    def __init__(self, on_recipe: Callable[[str], None], on_setting: Callable[[dict[str, Any]], None]) -> None:
        self.recipe = models.Select(title="Start from the recipe", name="recipe", width=210)
        self.method = models.Select(title="Method", name="method", width=210)
        self.switches = {key: models.Checkbox(label=label, name=key, align="end") for key, label in SWITCHES.items()}
        self.layout = layouts.row(self.recipe, self.method, *self.switches.values(), spacing=6)
        set_usable(self.layout, False)
        self._is_showing = False

        def by_user(act: Callable[[Any], None]) -> Callable[[str, Any, Any], None]:
            return lambda attr, old, new: None if self._is_showing else act(new)

        self.recipe.on_change("value", by_user(on_recipe))
        self.method.on_change("value", by_user(lambda method: on_setting(_with_method(method))))
        for key, switch in self.switches.items():
            switch.on_change("active", by_user(lambda is_on, key=key: on_setting({f"{key}.enabled": is_on})))  # type: ignore[misc]

    def show(self, recipe: Recipe, name: str) -> None:
        self._is_showing = True
        self.recipe.update(options=list(dict.fromkeys([*self.recipe.options, *RECIPES, name])), value=name)
        self.method.update(options=list(dict.fromkeys([*METHODS, recipe.fringes.method])), value=recipe.fringes.method)
        for key, switch in self.switches.items():
            switch.active = getattr(recipe, key).enabled
        self._is_showing = False
        set_usable(self.layout, True)


def _with_method(method: str) -> dict[str, Any]:
    """Scattering is a term of the adaptive fit."""
    return {"fringes.method": method} | ({} if method == "adaptive" else {"scattering.enabled": False})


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
        self.layout = layouts.column(self.controls, self.message, sizing_mode="stretch_width")
        save.on_click(lambda: on_save())
        run.on_click(lambda: on_run())

    def say(self, message: str, is_error: bool = False) -> None:
        self.message.update(
            text=message, styles={"white-space": "pre-wrap", "color": "#a84a00" if is_error else "#1a1a1a"}
        )

    def show_progress(self, done: float | None) -> None:
        """None when no run is under way."""
        self.bar.text = "" if done is None else f'<progress value="{done:.3f}" style="width: 16em"></progress>'
        set_usable(self.controls, done is None)
