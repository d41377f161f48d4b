"""The steps in which the set-up, the correction and the analyses are chosen.

Each form shows a recipe, and gives ``on_settings`` the keys that the user changes.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from bokeh import models

from hyperfringe.analysis.unmix import MOST_COMPONENTS
from hyperfringe.correction.joint import METHODS
from hyperfringe.correction.setup import Setup
from hyperfringe.errors import HyperfringeError
from hyperfringe.pipeline.recipe import RECIPES, Recipe
from hyperfringe.view.controls import HALF, THIRD, NumberField, Problems, step

OnSettings = Callable[[dict[str, Any]], None]

CORRECTING = {"smooth": "Smooth", "air": "Remove air", "scattering": "Remove scattering"}
ANALYSING = {"denoise": "Denoise", "segment": "Find classes", "unmix": "Unmix"}
CLEAR = {name: name for name in ("CaF2", "BaF2", "ZnS", "ZnSe", "diamond")} | {
    "Si": "silicon",
    "Si3N4": "silicon nitride",
}
CHOICES = {
    "substrate": ("Substrate", {"air": "nothing", **CLEAR, "low-e": "a low-e slide", "gold": "gold"}),
    "windows": ("Windows", CLEAR),
    "medium": ("Medium", {"water": "water or buffer", "D2O": "heavy water"}),
    "ratioed_against": (
        "Background",
        {"beside": "beside the sample", "dry": "through the dry chamber", "air": "with nothing in the beam"},
    ),
    "shape": ("Shape", {"layer": "a flat layer", "round": "single, round, dried cells"}),
}
NUMBERS = {"thickness": "Thickness (µm)", "membrane": "Membrane (µm)", "aperture": "Objective's NA"}


class Form:
    def __init__(self, on_settings: OnSettings) -> None:
        self._on_settings, self._is_showing = on_settings, False

    def show(self, recipe: Recipe) -> None:
        self._is_showing = True
        self._show(recipe)
        self._is_showing = False

    def _show(self, recipe: Recipe) -> None:
        raise NotImplementedError

    def _by_user(self, act: Callable[[Any], None]) -> Callable[[str, Any, Any], None]:
        return lambda attr, old, new: None if self._is_showing else act(new)

    def _switches(self, labels: dict[str, str]) -> dict[str, Any]:
        switches = {key: models.Checkbox(label=label, name=key, align="end") for key, label in labels.items()}
        for key, switch in switches.items():
            switch.on_change("active", self._by_user(partial(self._switch, key)))
        return switches

    def _switch(self, key: str, is_on: bool) -> None:
        self._on_settings({f"{key}.enabled": is_on})


class SetupForm(Form):
    def __init__(self, on_settings: OnSettings, problems: Problems, check: Callable[[Setup], None]) -> None:
        super().__init__(on_settings)
        self._check = check
        self.choices = {key: models.Select(title=title, name=key, width=HALF) for key, (title, _) in CHOICES.items()}
        self.numbers = {
            key: NumberField(
                title, partial(self._state_number, key), problems, name=key, placeholder="not stated", width=THIRD
            )
            for key, title in NUMBERS.items()
        }
        for key, menu in self.choices.items():
            menu.on_change("value", self._by_user(partial(self._state, key)))
        menus = list(self.choices.values())
        self.layout = step("1. Set-up", menus[:2], menus[2:4], menus[4:], [one.input for one in self.numbers.values()])

    def _show(self, recipe: Recipe) -> None:
        for key, menu in self.choices.items():
            value = "" if getattr(recipe.setup, key) is None else str(getattr(recipe.setup, key))
            words = {"": "not stated", value: value or "not stated"} | CHOICES[key][1]
            menu.update(
                options=[(name, words[name]) for name in dict.fromkeys(["", *CHOICES[key][1], value])], value=value
            )
        for key, field in self.numbers.items():
            field.show(getattr(recipe.setup, key))

    def _state(self, key: str, value: Any) -> None:
        """A sample lies on a substrate or between windows, so choosing one takes the other out."""
        other = {"substrate": "windows", "windows": "substrate"}.get(key) if value else None
        self._on_settings(({f"setup.{other}": None} if other else {}) | {f"setup.{key}": value or None})

    def _state_number(self, key: str, number: float | None) -> None:
        try:
            self._check(Setup().model_copy(update={key: number}))
        except HyperfringeError as error:
            raise HyperfringeError(_without_its_key(error)) from None
        self._state(key, number)


class CorrectionForm(Form):
    """``on_recipe`` gets the name of the recipe to start from."""

    def __init__(self, on_settings: OnSettings, on_recipe: Callable[[str], None]) -> None:
        super().__init__(on_settings)
        self.name = ""  # of the recipe
        self.recipe = models.Select(title="Start from the recipe", name="recipe", width=HALF)
        self.method = models.Select(title="Method", name="method", width=HALF)
        self.switches = self._switches(CORRECTING)
        self.layout = step("2. Correction", [self.recipe, self.method], list(self.switches.values()))
        self.recipe.on_change("value", self._by_user(on_recipe))
        self.method.on_change("value", self._by_user(self._choose_method))

    def _show(self, recipe: Recipe) -> None:
        self.recipe.update(options=list(dict.fromkeys([*self.recipe.options, *RECIPES, self.name])), value=self.name)
        self.method.update(options=list(dict.fromkeys([*METHODS, recipe.fringes.method])), value=recipe.fringes.method)
        for key, switch in self.switches.items():
            switch.active = getattr(recipe, key).enabled

    def _choose_method(self, method: str) -> None:
        """Scattering is a term of the adaptive fit."""
        self._on_settings({"fringes.method": method, "scattering.enabled": method == "adaptive"})


class AnalysisForm(Form):
    def __init__(self, on_settings: OnSettings, problems: Problems) -> None:
        super().__init__(on_settings)
        self.switches = self._switches(ANALYSING)
        self.pure = NumberField("Pure spectra", self._count_pure, problems, name="pure", width=75)
        self.layout = step("4. Analysis", [*self.switches.values(), self.pure.input])

    def _show(self, recipe: Recipe) -> None:
        for key, switch in self.switches.items():
            switch.active = getattr(recipe, key).enabled
        self.pure.show(recipe.unmix.components)

    def _count_pure(self, count: float | None) -> None:
        if count not in range(1, MOST_COMPONENTS + 1):
            raise HyperfringeError(f"Give a whole number from 1 to {MOST_COMPONENTS}.")
        self._on_settings({"unmix.components": int(count or 0)})


def _without_its_key(error: HyperfringeError) -> str:
    """And without the value, which the field's own message names."""
    words = str(error).partition(": ")[2]
    words = words.partition("is not valid. ")[2] or words
    return words[:1].upper() + words[1:]
