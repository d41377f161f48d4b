"""Bands, silent and skipped ranges: choose one, then drag its box or type its limits."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from bokeh import models

from hyperfringe.errors import HyperfringeError
from hyperfringe.pipeline.recipe import Recipe
from hyperfringe.regions import Region, describe, in_regions, regions_of
from hyperfringe.report import plots
from hyperfringe.report.style import RANGE_COLOURS, Range
from hyperfringe.view import draft
from hyperfringe.view.controls import HALF, NumberField, Problems, button, step
from hyperfringe.view.draft import Place
from hyperfringe.view.wording import BASELINE

ADDING = {"band": "Add a band", "silent": "Add a silent range", "skipped": "Add a skipped range"}
NEW_WIDTH = 0.1  # of what is in view


class RangeEditor:
    """``on_change`` gets the new recipe, and ``on_band`` the name of the band that is chosen.

    ``on_peak`` gets that name too, and whether a run is to measure its peak.
    """

    def __init__(
        self,
        spectrum: plots.SpectrumPlot,
        problems: Problems,
        on_change: Callable[[Recipe], None],
        on_band: Callable[[str, bool], None],
        on_peak: Callable[[str, bool], None],
    ) -> None:
        self.menu = models.Select(title="Range to change", name="ranges", width=HALF)
        self.limits = [
            NumberField(f"{end} (cm⁻¹)", partial(self._type, side), problems, name=end, width=75)
            for side, end in enumerate(("From", "To"))
        ]
        self.name = models.TextInput(title="Name of a new band", name="band name", width=HALF)
        self.box = models.BoxAnnotation(
            editable=True, resizable="x", movable="x", visible=False, line_width=2, line_alpha=1, name="box"
        )
        spectrum.plot.add_layout(self.box)
        band, *others = (button(label, partial(self._add, kind), width=HALF) for kind, label in ADDING.items())
        remove = button("Remove this range", self._remove, name="Remove", width=HALF)
        self.peak = models.Checkbox(label="Measure its peak", name="peak", align="center", width=HALF)
        self.baseline = models.Checkbox(label=BASELINE, name="baseline")
        rows = [self.menu, *(one.input for one in self.limits)], [self.peak, remove], [self.name, band], others
        self.layout, self._problems = step("3. Bands", *rows, [self.baseline]), problems
        self._spectrum, self._on_change, self._on_band = spectrum, on_change, on_band
        self._recipe, self._nu = Recipe(), np.zeros(2)
        self._found_silent: list = []
        self._shown: Place | None = None
        self._is_showing = True  # then the widgets change because we set them, as they do until a recipe is shown

        self.menu.on_change("value", self._by_user(self._chosen))
        for side in ("left", "right"):
            self.box.on_change(side, self._by_user(self._drag))
        self.baseline.on_change("active", self._by_user(self._switch_baseline))
        self.peak.on_change(
            "active", self._by_user(lambda: on_peak(self._place.name, self.peak.active) if self._place else None)
        )

    @property
    def _place(self) -> Place | None:
        known = draft.ranges(self._recipe)
        return next((place for place in known if _label(place, known) == self.menu.value), None)

    def show(self, recipe: Recipe, nu: np.ndarray, found_silent: list, skipped: list) -> None:
        """``found_silent`` is shaded if the recipe leaves it to the fit to find such ranges."""
        is_same = draft.ranges(recipe) == draft.ranges(self._recipe)
        self._recipe, self._nu, self._found_silent = recipe, nu, found_silent
        self.peak.label = "Measure its peak" + " (2nd derivative)" * bool(recipe.peak.bands and recipe.peak.derivative)
        self._problems.say("bands", _in_skipped_ranges(recipe, nu, skipped))
        self._refresh(self._place, keeps_box=is_same and self.box.visible)

    def _by_user(self, act: Callable[[], None]) -> Callable[[str, Any, Any], None]:
        return lambda attr, old, new: None if self._is_showing else act()

    def _chosen(self) -> None:
        for limit in self.limits:
            limit.cure()
        self._refresh(self._place, by_user=True)

    def _drag(self) -> None:
        if self._place and (region := draft.within_axis((self.box.left, self.box.right), self._nu)):
            self._change(self._place, region, keeps_box=True)

    def _type(self, side: int, number: float | None) -> None:
        """It may lie past the other limit, which is then typed next."""
        other, (first, last) = self.limits[1 - side].number, self._nu[[0, -1]]
        if not self._place or other is None:
            raise HyperfringeError("There is no range to change. Add one first.")
        if number is None or not first <= number <= last:
            raise HyperfringeError(f"Give a wavenumber from {np.ceil(first):g} to {np.floor(last):g}.")
        low, high = sorted((number, other))
        if np.count_nonzero(in_regions(self._nu, [(low, high)])) < 2:
            raise HyperfringeError("It would leave fewer than two points between the limits. Change the other first.")
        self._change(self._place, (low, high))

    def _remove(self) -> None:
        if self._place:
            self._change(self._place, None)

    def _switch_baseline(self) -> None:
        self._on_change(draft.changed(self._recipe, {"chemogram.baseline": self.baseline.active}))

    def _add(self, kind: str) -> None:
        """In the middle of what is in view. A band's name that is in use gains a further range."""
        view, known = self._spectrum.plot.x_range, draft.ranges(self._recipe)
        middle, reach = (view.start + view.end) / 2, NEW_WIDTH / 2 * abs(view.end - view.start)
        unused = next(
            name for n in range(1, len(known) + 2) if (name := f"band {n}") not in self._recipe.chemogram.bands
        )
        name = (self.name.value.strip() or unused) if kind == "band" else kind
        region = draft.within_axis((middle - reach, middle + reach), self._nu) or (self._nu[0], self._nu[-1])
        self.name.value = ""
        self._change(Place(kind, name, sum(place[:2] == (kind, name) for place in known)), region)

    def _change(self, place: Place, region: Region | None, keeps_box: bool = False) -> None:
        self._recipe = draft.with_range(self._recipe, place, region)
        self._refresh(place, keeps_box, by_user=True)
        self._on_change(self._recipe)

    def _refresh(self, place: Place | None, keeps_box: bool = False, by_user: bool = False) -> None:
        """A box that is being dragged is left to the browser."""
        known = draft.ranges(self._recipe)
        place = place if place in known else next(iter(known), None)
        shaded = [Range(one.kind, one.name, *region) for one, region in known.items()]
        shaded += (
            [] if self._recipe.fringes.silent else [Range("silent", "found silent", *r) for r in self._found_silent]
        )
        self._spectrum.ranges.data = plots.range_data(shaded)
        self._is_showing = True
        self.menu.update(options=[_label(one, known) for one in known], value=_label(place, known) if place else "")
        # A limit that was typed past the other stays in its field, since the other is typed next.
        low, high = (limit.number or 0 for limit in self.limits)
        is_crossed = place == self._shown and low > high
        values = sorted(known[place], reverse=is_crossed) if place else (None, None)
        for limit, value in zip(self.limits, values, strict=True):
            limit.show(value)
        self.baseline.active = self._recipe.chemogram.baseline
        self._shown = place
        self.box.visible = place is not None
        is_band = place is not None and place.kind == "band"
        self.peak.update(
            visible=is_band, active=place is not None and is_band and place.name in self._recipe.peak.bands
        )
        if place and not keeps_box:
            colour = RANGE_COLOURS[place.kind]
            self.box.update(
                left=known[place][1], right=known[place][0], line_color=colour, fill_color=colour, fill_alpha=0.12
            )
        self._is_showing = False
        if place is None or place.kind == "band":
            self._on_band(place.name if place else "", by_user)

    def regions_of(self, band: str) -> list[Region]:
        return self._recipe.chemogram.bands.get(band, [])


def _in_skipped_ranges(recipe: Recipe, nu: np.ndarray, skipped: list[Region]) -> str:
    """One point may serve to interpolate a limit."""
    spoilt = {name: in_regions(nu, own) & in_regions(nu, skipped) for name, own in recipe.chemogram.bands.items()}
    return " ".join(
        f"The band {name} lies in a skipped range at {describe(regions_of(nu, points))}. Move it, or do not use it."
        for name, points in spoilt.items()
        if points.sum() > 1
    )


def _label(place: Place, known: dict[Place, Region]) -> str:
    words = f"Band: {place.name}" if place.kind == "band" else f"{place.kind.capitalize()} range"
    return words + f" ({place.number + 1})" * (place._replace(number=1) in known)
