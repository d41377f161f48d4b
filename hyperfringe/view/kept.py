"""What outlasts a page, so that reloading it loses nothing."""

from dataclasses import dataclass, field
from weakref import WeakSet

import xarray as xr

from hyperfringe.pipeline.recipe import Recipe
from hyperfringe.report.side_files import REPORT
from hyperfringe.store.workspace import beside
from hyperfringe.view.background import Worker
from hyperfringe.view.groups import Group
from hyperfringe.view.spectra import Spectra


@dataclass
class Kept:
    result: xr.Dataset | None
    report_link: str
    picture: str
    chosen: tuple[Recipe, str] | None = None
    learnt: Spectra | None = None
    groups: dict[str, Group] = field(default_factory=dict)
    workers: WeakSet[Worker] = field(default_factory=WeakSet)  # of all pages

    @property
    def report(self) -> str:
        """The result's file."""
        return "" if self.result is None else beside(self.result.encoding["source"], REPORT)
