"""Bands, silent and skipped ranges: choose one, then drag its box or type its limits."""

from collections.abc import Callable
from typing import Any

import numpy as np
from bokeh import layouts, models

from hyperfringe.pipeline.recipe import Recipe
from hyperfringe.regions import Region
from hyperfringe.report import plots
from hyperfringe.report.style import RANGE_COLOURS, Range
from hyperfringe.view import draft
from hyperfringe.view.draft import Place
from hyperfringe.view.forms import set_usable

ADDING = {"band": "Add a band", "silent": "Add a silent range", "skipped": "Add a skipped range"}
NEW_WIDTH = 0.1  # of what is in view


class RangeEditor:
    """``on_change`` gets the new recipe, and ``on_band`` the name of the band that is chosen.

    ``on_peak`` gets that name too, and whether a run is to measure its peak.
    """

    def __init__(
        self,
        spectrum: plots.SpectrumPlot,
        on_change: Callable[[Recipe], None],
        on_band: Callable[[str, bool], None],
        on_peak: Callable[[str, bool], None],
    ) -> None:
        self.menu = models.Select(title="Range to drag", name="ranges", width=210)
        self.limits = [models.Spinner(title=f"{end} (cm⁻¹)", name=end, step=1, width=100) for end in ("From", "To")]
        self.name = models.TextInput(title="Name of a new band", name="band name", width=150)
        self.box = models.BoxAnnotation(
            editable=True, resizable="x", movable="x", visible=False, line_width=2, line_alpha=1, name="box"
        )
        spectrum.plot.add_layout(self.box)
        buttons = {kind: models.Button(label=label, name=label, align="end") for kind, label in ADDING.items()}
        remove = models.Button(label="Remove", name="Remove", align="end")
        self.peak = models.Checkbox(label="Measure its peak", name="peak", align="end")
        self.layout = layouts.row(self.menu, *self.limits, self.peak, remove, self.name, *buttons.values())
        set_usable(self.layout, False)
        self._spectrum, self._on_change, self._on_band = spectrum, on_change, on_band
        self._recipe, self._nu = Recipe(), np.zeros(2)
        self._found_silent: list = []
        self._places: dict[str, Place] = {}
        self._shown: Place | None = None
        self._is_showing = False  # then the widgets change because we set them

        self.menu.on_change("value", self._by_user(self._chosen))
        for side in ("left", "right"):
            self.box.on_change(side, self._by_user(lambda: self._move((self.box.left, self.box.right), True)))
        for limit in self.limits:
            limit.on_change("value", self._by_user(lambda: self._move(tuple(one.value for one in self.limits), False)))
        self.peak.on_change(
            "active", self._by_user(lambda: on_peak(self._place.name, self.peak.active) if self._place else None)
        )
        remove.on_click(lambda: self._change(self._place, None) if self._place else None)
        for kind, button in buttons.items():
            button.on_click(lambda _, kind=kind: self._add(kind))

    @property
    def _place(self) -> Place | None:
        return self._places.get(self.menu.value)

    def show(self, recipe: Recipe, nu: np.ndarray, found_silent: list) -> None:
        """``found_silent`` is shaded if the recipe leaves it to the fit to find such ranges."""
        is_new = recipe != self._recipe
        self._nu, self._found_silent = nu, found_silent
        self.follow(recipe)
        set_usable(self.layout, True)
        self._refresh(self._place, keeps_box=not is_new and self.box.visible)

    def follow(self, recipe: Recipe) -> None:
        """One that has the same ranges. The next change starts from it."""
        self._recipe = recipe
        self.peak.label = "Measure its peak" + " (2nd derivative)" * bool(recipe.peak.bands and recipe.peak.derivative)

    def _by_user(self, act: Callable[[], None]) -> Callable[[str, Any, Any], None]:
        return lambda attr, old, new: None if self._is_showing else act()

    def _chosen(self) -> None:
        self._refresh(self._place, by_user=True)

    def _move(self, limits: tuple, is_dragged: bool) -> None:
        region = draft.within_axis(limits, self._nu) if None not in limits else None
        if self._place and region:
            self._change(self._place, region, keeps_box=is_dragged)
        elif None in limits:
            self._refresh(self._place)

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
        self._places = {_label(one, known): one for one in known}
        place = place if place in known else next(iter(known), None)
        shaded = [Range(one.kind, one.name, *region) for one, region in known.items()]
        shaded += (
            [] if self._recipe.fringes.silent else [Range("silent", "found silent", *r) for r in self._found_silent]
        )
        self._spectrum.ranges.data = plots.range_data(shaded)
        self._is_showing = True
        self.menu.update(options=list(self._places), value=_label(place, known) if place else "")
        # A limit that was typed past the other stays in its field, since the other is typed next.
        typed = [limit.value for limit in self.limits]
        is_crossed = place is not None and place == self._shown and None not in typed and typed[0] > typed[1]
        values = sorted(known[place], reverse=is_crossed) if place else (None, None)
        for limit, value in zip(self.limits, values, strict=True):
            limit.value = value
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


def _label(place: Place, known: dict[Place, Region]) -> str:
    words = f"Band: {place.name}" if place.kind == "band" else f"{place.kind.capitalize()} range"
    return words + f" ({place.number + 1})" * (place._replace(number=1) in known)
