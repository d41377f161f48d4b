"""What belongs to the server, so that a reload loses nothing and all tabs agree."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakSet

import numpy as np
import xarray as xr

from hyperfringe.pipeline.recipe import Recipe
from hyperfringe.report.side_files import REPORT
from hyperfringe.store.workspace import beside
from hyperfringe.view import draft
from hyperfringe.view.background import Worker
from hyperfringe.view.groups import Group
from hyperfringe.view.running import Run
from hyperfringe.view.spectra import Spectra, previewed_spectra
from hyperfringe.view.viewed import Viewed


@dataclass
class Kept:
    result: xr.Dataset | None
    report_link: str
    picture: str
    chosen: tuple[Recipe, str] | None = None  # and its name
    learnt: Spectra | None = None
    run: Run | None = None  # the latest
    area: tuple[np.ndarray, np.ndarray | None] | None = None  # its pixels, and its outline if it was drawn
    zoom: dict[tuple[float, float], tuple[float, float]] = field(default_factory=dict)  # by the ends of the axis
    values: dict[str, Any] = field(default_factory=dict)  # of the controls that are no part of the recipe, by name
    groups: dict[str, Group] = field(default_factory=dict)
    workers: WeakSet[Worker] = field(default_factory=WeakSet)  # of all pages
    pages: dict[Any, Any] = field(default_factory=dict)  # that are open, by their documents
    _learning: threading.Lock = field(default_factory=threading.Lock)

    @property
    def report(self) -> str:
        """The result's file."""
        return "" if self.result is None else beside(self.result.encoding["source"], REPORT)

    def remember(self, control: Any, attribute: str = "value") -> None:
        """Give it the value that it last had on any page."""
        if control.name in self.values:
            setattr(control, attribute, self.values[control.name])
        control.on_change(attribute, lambda attr, old, new: self.values.update({control.name: new}))

    def tell_pages(self, act: Callable[[Any], None], but: Any = None) -> None:
        """From any thread. Each page acts on its own."""
        for document, page in list(self.pages.items()):
            if page is not but:
                document.add_next_tick_callback(lambda page=page: act(page))

    def learnt_for(self, recipe: Recipe) -> Spectra | None:
        learnt = self.learnt
        return learnt if learnt and learnt.recipe and draft.corrects_alike(recipe, learnt.recipe) else None

    def learn(self, viewed: Viewed, recipe: Recipe) -> Spectra:
        """A page that comes meanwhile waits for the same answer."""
        with self._learning:
            self.learnt = self.learnt_for(recipe) or previewed_spectra(viewed, recipe)
            return self.learnt
