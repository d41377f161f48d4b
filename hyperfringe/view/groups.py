"""Named groups of pixels, whose mean spectra stay on the plot, and their tables."""

from collections.abc import Callable, Iterator
from functools import partial
from html import escape
from itertools import chain, count
from typing import Any, NamedTuple

import numpy as np
from bokeh import layouts, models

from hyperfringe.errors import HyperfringeError
from hyperfringe.io.tables import table_text
from hyperfringe.report.style import colour_of
from hyperfringe.store.locations import PathLike, refuse_overlap
from hyperfringe.store.outputs import new_file, refuse_replacing
from hyperfringe.view.background import Worker
from hyperfringe.view.controls import HALF, button
from hyperfringe.view.spectra import Spectra, mean_curves, whole_mean

FIRST_COLOUR = 3  # the two before it are those of the raw and the corrected spectrum


class Group(NamedTuple):
    frame: int
    pixels: np.ndarray
    outline: dict[str, np.ndarray]  # on the map


class GroupPane:
    """It changes the ``groups``, and draws them in the spectrum's plot and on the map. ``chosen`` gives a new one."""

    def __init__(
        self,
        groups: dict[str, Group],
        spectrum: Any,
        image: Any,
        worker: Worker,
        chosen: Callable[[], Group],
        on_change: Callable[[], None],
    ) -> None:
        self._groups, self._worker, self._chosen, self._on_change = groups, worker, chosen, on_change
        self._source: tuple[Spectra, Callable[[np.ndarray], np.ndarray]] | None = None
        self.name = models.TextInput(title="Keep the area as the group", name="group name", width=HALF)
        self.menu = models.Select(name="kept groups", width=HALF)
        remove = button("Remove this group", self._remove, width=HALF)
        self.rows = [layouts.row(self.name, button("Keep", self._keep, width=HALF)), layouts.row(self.menu, remove)]
        self.key = models.Div(name="groups", disable_math=True, visible=False, sizing_mode="stretch_width")
        self.curves, self.outlines = (
            models.ColumnDataSource({"x": [], "y": [], "colour": []}, name=name) for name in ("kept", "kept outlines")
        )
        spectrum.y_range.renderers += [
            spectrum.multi_line("x", "y", color="colour", source=self.curves, line_width=1.4)
        ]
        image.multi_line("x", "y", color="white", source=self.outlines, line_width=4)
        image.multi_line("x", "y", color="colour", source=self.outlines, line_width=2)

    def show(self, spectra: Spectra, as_shown: Callable[[np.ndarray], np.ndarray]) -> None:
        self._source = spectra, as_shown
        self._read()

    def _keep(self) -> None:
        """A name that is in use gets a number."""
        name = self.name.value.strip()
        numbered = (f"{name or 'group'} {number}" for number in count(2 if name else 1))
        name = next(one for one in chain([name], numbered) if one and one not in self._groups)
        self._groups[name], self.name.value = self._chosen(), ""
        self.menu.value = name
        self._read()
        self._on_change()

    def _remove(self) -> None:
        self._groups.pop(self.menu.value, None)
        self._read()
        self._on_change()

    def _read(self) -> None:
        names = list(self._groups)
        self.menu.update(options=names, value=self.menu.value if self.menu.value in names else "".join(names[-1:]))
        if self._source is None:
            return
        groups, (spectra, as_shown) = dict(self._groups), self._source

        def read() -> Iterator[np.ndarray]:
            means = [mean_curves(spectra, one.frame, one.pixels)[0]["corrected"] for one in groups.values()]
            yield as_shown(np.array(means)) if means else np.zeros(0)

        self._worker.start(read, partial(self._draw, groups, spectra.nu))

    def _draw(self, groups: dict[str, Group], nu: np.ndarray, rows: np.ndarray) -> None:
        colours = [colour_of(FIRST_COLOUR + number) for number in range(len(groups))]
        self.curves.data = {"x": [nu] * len(groups), "y": list(rows), "colour": colours}
        self.outlines.data = {axis: [one.outline[axis] for one in groups.values()] for axis in "xy"} | {
            "colour": colours
        }
        self.key.visible = bool(groups)
        self.key.text = " &emsp;".join(
            f'<span style="border-bottom: 3px solid {colour}">{escape(name)}</span> ({len(group.pixels):,} px)'
            for colour, (name, group) in zip(colours, groups.items(), strict=True)
        )


def save_groups(
    groups: dict[str, Group], spectra: Spectra, name: str, protected: list[PathLike], overwrite: bool
) -> list[str]:
    """One table has their mean spectra, and one their pixels. Return the files' names."""
    if not groups:
        raise HyperfringeError("No group is kept yet. Draw around an area, and press Keep.")
    if not spectra.is_corrected:
        raise HyperfringeError("The correction is still being learnt. Wait for the blue spectrum.")
    if not name.lower().endswith(".csv"):
        raise HyperfringeError(f"File: '{name}' does not end in .csv. Give a name such as groups.csv.")
    files = [name, f"{name[:-4]}.pixels.csv"]
    refuse_overlap(files, protected)
    for file in files:
        refuse_replacing(file, overwrite)
    means = [{"wavenumber": spectra.nu} | whole_mean(spectra, one.frame, one.pixels) for one in groups.values()]
    places = [{"row": one.pixels[:, 0], "column": one.pixels[:, 1]} for one in groups.values()]
    for file, parts in zip(files, (means, places), strict=True):
        counts = [len(next(iter(part.values()))) for part in parts]
        keys = {"group": np.array(list(groups), object), "frame": np.array([one.frame for one in groups.values()])}
        table = {heading: np.repeat(values, counts) for heading, values in keys.items()}
        table |= {heading: np.concatenate([part[heading] for part in parts]) for heading in parts[0]}
        with new_file(file, overwrite) as scratch:
            scratch.write_bytes(table_text(table).encode("utf-8", "replace"))
    return files
