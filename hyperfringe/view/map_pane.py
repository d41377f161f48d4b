"""The viewer's map: of the band that is being chosen, or of what a result holds."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from bokeh import events, models

from hyperfringe.analysis.chemogram import UNITS, integral_weights, weighted_sums
from hyperfringe.analysis.peak import FIGURES, peak_kernel
from hyperfringe.errors import HyperfringeError, quietly
from hyperfringe.fitting.draws import FACTORS
from hyperfringe.io.visible import Visible
from hyperfringe.pipeline.recipe import Peak
from hyperfringe.regions import Region, in_regions, is_within
from hyperfringe.report import plots
from hyperfringe.report.maps import Map, all_maps, error_images
from hyperfringe.report.style import NOTHING, shown_units, step_for, thinned
from hyperfringe.view.background import Worker
from hyperfringe.view.spectra import Spectra
from hyperfringe.view.viewed import as_frames

CORRECTED, RAW = "The chosen band, corrected", "The chosen band, raw"
PEAKS = {f"The chosen band's {figure}": figure for figure in FIGURES}
OWN = [CORRECTED, RAW, *PEAKS]
MOST_VALUES = 32_000_000  # of the spectra that are held, so that the map can follow a band's limits
STORED_SIDE, SCREEN_SIDE, MOST_MARKS = 512, 270, 300
FAINT = 0.1  # of the high ones: a lower peak is left out, in place of the mask that a run has
SHOW_EVERY = 0.4  # seconds, while a frame is read


class Held(NamedTuple):
    spectra: np.ndarray
    factors: np.ndarray  # on their errors
    step: int  # between their pixels
    done: float  # the share that is read


class MapPane:
    def __init__(self, spectra: Spectra, worker: Worker, on_choice: Callable[..., None], quantity: str) -> None:
        """``on_choice`` gets the arguments of ``choose``."""
        self.shape, attrs = as_frames(spectra.raw).shape[1:3], spectra.raw.attrs
        self.parts, self.size = plots.map_plot(self.shape, attrs, SCREEN_SIDE, "map"), plots.pixel_size(attrs)
        self.menu = models.Select(options=OWN, value=CORRECTED, name="maps", width=300)
        self.caption = plots.plain_text("map caption")
        self._worker, self._on_choice, self._spectra, self._frame = worker, on_choice, spectra, 0
        self._result: xr.Dataset | None = None
        self._stored: dict[str, Map] = {}
        self._names: dict[str, str] = {}  # under which those are exported
        self._own: Map | None = None  # the chosen band's, once it is whole
        self._peak = Peak()
        self._held: Held | None = None
        self._units = UNITS if quantity == "Absorbance" else f"{quantity} × cm⁻¹"
        self.outline: dict[str, np.ndarray] = {}  # of what is chosen
        self._band: tuple[str, list[Region], bool] = ("", [], False)

        self.opacity = models.Slider(start=0, end=1, step=0.05, value=1, title="Map over the visible image")
        self.opacity.update(show_value=False, visible=False, name="opacity", width=300)
        self.opacity.js_link("value", self.parts.glyph, "global_alpha")
        self._visible = models.ColumnDataSource({key: [] for key in ("image", "x", "y", "dw", "dh")}, name="visible")
        under = self.parts.plot.image_rgba("image", "x", "y", "dw", "dh", source=self._visible, level="image")
        self.parts.plot.renderers = [under, *self.parts.plot.renderers[:-1]]

        plot, lasso = self.parts.plot, models.LassoSelectTool(continuous=False, renderers=[])
        plot.add_tools(lasso)
        plot.toolbar.active_drag = lasso
        plot.on_event(events.Tap, self._on_tap)
        plot.on_event(events.SelectionGeometry, self._on_lasso)
        self.menu.on_change("value", lambda attr, old, new: self._read())

    def show(self, spectra: Spectra, frame: int) -> None:
        self._spectra, self._frame = spectra, frame
        self._read()

    def offer(self, result: xr.Dataset | None) -> None:
        """The maps of a result."""
        self._result = result
        found = {} if result is None else all_maps(result)
        self._names = {f"Result: {one.title}": name for name, one in found.items()}
        self._stored = {title: found[name] for title, name in self._names.items()}
        options = [*OWN, *self._stored]
        self.menu.update(options=options, value=self.menu.value if self.menu.value in options else CORRECTED)

    def lay_under(self, pictures: list[Visible]) -> None:
        rows, columns = (np.reshape([one[side] for one in pictures], (-1, 2)) * self.size[side - 1] for side in (1, 2))
        images = [np.ascontiguousarray(one.colours).view(np.uint32)[..., 0] for one in pictures]
        places = {"x": columns[:, 0], "y": rows[:, 0], "dw": np.diff(columns)[:, 0], "dh": np.diff(rows)[:, 0]}
        self._visible.data = {"image": images} | places
        self.opacity.update(visible=bool(pictures), value=0.5 if pictures else 1)
        self.parts.glyph.global_alpha = self.opacity.value
        self.parts.colours.nan_color = "#00000000" if pictures else NOTHING

    @property
    def shown(self) -> Map | str | None:
        """The name of a result's map, or the chosen band's map itself."""
        return self._names.get(self.menu.value, self._own)

    def measure_by(self, settings: Peak, derivative: int) -> None:
        self._peak = settings.model_copy(update={"derivative": derivative})
        self._draw_band()

    def follow(self, name: str, regions: list[Region], baseline: bool, insist: bool = False) -> None:
        """With ``insist``, the band takes the place of any other map."""
        self._band = (name, regions, baseline)
        if insist and self.menu.value in self._stored:
            self.menu.value = CORRECTED
        self._draw_band()

    def choose(self, pixels: np.ndarray, outline: np.ndarray | None = None) -> None:
        """``outline`` is in pixels; by default it surrounds the one."""
        corners = pixels[0] + [[0, 0], [0, 1], [1, 1], [1, 0]] if outline is None else outline
        y, x = (np.r_[corners, corners[:1]] * self.size).T
        self.outline, nothing = {"x": x, "y": y}, {"x": x[:0], "y": y[:0]}
        self.parts.area.data = nothing if outline is None else dict(self.outline)
        self.parts.pixel.data = {"x": [x[:4].mean()], "y": [y[:4].mean()]} if outline is None else nothing
        self._on_choice(pixels, outline)

    def _on_tap(self, event: Any) -> None:
        pixel = np.floor(np.divide([event.y, event.x], self.size)).astype(int)
        if ((pixel >= 0) & (pixel < self.shape)).all():
            self.choose(pixel[None])

    def _on_lasso(self, event: Any) -> None:
        from skimage.draw import polygon2mask

        if event.final and event.geometry["type"] == "poly":
            outline = np.c_[list(event.geometry["y"]), list(event.geometry["x"])] / self.size
            if len(pixels := np.argwhere(polygon2mask(self.shape, outline - 0.5))):
                self.choose(pixels, outline)

    def _read(self) -> None:
        self._held, self._own, self.caption.text = None, None, "Reading the map."
        for part in (self.parts.outline, self.parts.flagged):
            part.data = {"x": [], "y": []}
        if stored := self._stored.get(self.menu.value):
            name, result, frame = self._names[self.menu.value], self._result, self._frame
            self._worker.start(lambda: [self._stored_frame(stored, name, result, frame)], self._draw_stored)
        else:
            spectra, frame = self._spectra, self._frame
            corrected = self.menu.value != RAW and spectra.is_corrected
            self._worker.start(lambda: self._thinned_frame(spectra, corrected, frame), self._hold)

    def _thinned_frame(self, spectra: Spectra, corrected: bool, frame: int) -> Iterator[Held]:
        step = math.ceil(math.sqrt(math.prod(self.shape) * spectra.nu.size / MOST_VALUES))
        held = np.full((*(math.ceil(side / step) for side in self.shape), spectra.nu.size), np.nan, np.float32)
        factors, shown, count = np.full((*held.shape[:2], len(FACTORS)), np.nan, np.float32), -math.inf, 0
        for places, block, of_block in spectra.blocks(corrected, frame, step):
            held[places], factors[places], count = block, of_block, count + block.size
            if time.monotonic() - shown > SHOW_EVERY and count < held.size:
                shown = time.monotonic()
                yield Held(held, factors, step, count / held.size)
        yield Held(held, factors, step, 1.0)

    def _hold(self, found: Held) -> None:
        self._held = found
        self._draw_band()

    def _draw_band(self) -> None:
        if self._held is None or (self.menu.value in PEAKS and self._held.done < 1):  # peaks take too long to repeat
            return
        (held, factors, step, done), (name, regions, baseline), nu = self._held, self._band, self._spectra.nu
        if not (regions and all(is_within(nu, region) for region in regions)):
            if self.menu.value in PEAKS:
                return self._draw_nothing("Add a band, or choose one, to see its peak.")
            name, regions, baseline = "All wavenumbers", [(nu[0], nu[-1])], False
        figure, rows = PEAKS.get(self.menu.value, ""), held.reshape(-1, nu.size)
        try:
            if figure:
                (values, units), errors = self._peaks(figure, name, regions, rows), None
            else:
                (values, errors), units = self._integrals(regions, baseline, rows, factors), self._units
        except HyperfringeError as error:
            return self._draw_nothing(str(error))
        self._draw(values := values.reshape(held.shape[:2]), step, shown_units(units), errors=errors)
        state = "corrected" if self.menu.value != RAW and self._spectra.is_corrected else "raw"
        title = f"{name} {figure}".strip() + " in the second derivative" * bool(figure and self._peak.derivative)
        self.caption.text = f"{title}, {state}.{_thinning(step)}" + " Faint peaks are left out." * bool(figure)
        self.caption.text += f" {done:.0%} is read." * (done < 1)
        attrs = {key: value for key, value in self._spectra.raw.attrs.items() if key == "origin"} | {
            "units": units,
            "step": step,
        }
        attrs |= {"pixel_size": [side * step for side in self.size]} if "pixel_size" in self._spectra.raw.attrs else {}
        image = xr.DataArray(values, dims=("y", "x"), name=f"{title}, {state}", attrs=attrs)
        self._own = Map(f"{title}, {state}", shown_units(units), image) if done == 1 else None

    def _draw_nothing(self, reason: str) -> None:
        self._own, self.caption.text, self.parts.image.data = None, reason, {key: [] for key in self.parts.image.data}

    def _integrals(
        self, regions: list[Region], baseline: bool, rows: np.ndarray, factors: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """With their errors, if the spectra have any."""
        with quietly():
            weights = integral_weights(self._spectra.nu, regions, baseline, "band")[None]
        values, errors = weighted_sums(weights, rows), self._spectra.errors
        if errors is None or np.isnan(factors).all():
            return values, None
        return values, errors.points.through(weights).errors(factors.reshape(len(rows), -1)).total

    def _peaks(self, figure: str, name: str, regions: list[Region], rows: np.ndarray) -> tuple[np.ndarray, str]:
        nu, how = self._spectra.nu, self._peak
        usable = ~in_regions(nu, self._spectra.skipped)
        kernel = peak_kernel(nu, {name: regions}, usable, how.derivative, how.window, how.baseline)
        found = kernel(rows)
        heights = np.nan_to_num(found["height"])
        return np.where(heights > FAINT * np.quantile(heights, 0.99), found[figure], np.nan), kernel.outputs[
            figure
        ].attrs["units"]

    def _stored_frame(self, shown: Map, name: str, result: Any, frame: int) -> tuple:
        here, step = result.isel(time=frame), step_for(shown.image, STORED_SIDE)
        outline = (
            plots.outline_of(thinned(here["mask"], step).values, np.multiply(self.size, step))
            if "mask" in here
            else None
        )
        values = Map(shown.title, shown.units, shown.image.isel(time=frame), shown.kind).values(step).values
        errors = error_images(thinned(here, step)).get(name)
        return shown, values, errors, step, outline, np.argwhere(here["status"].values)

    def _draw_stored(self, found: tuple) -> None:
        shown, values, errors, step, outline, flagged = found
        self._draw(values, step, shown.units, shown.kind, errors)
        self.parts.outline.data = outline or {"x": [], "y": []}
        y, x = ((flagged[: len(flagged) * (len(flagged) <= MOST_MARKS)] + 0.5) * self.size).T
        self.parts.flagged.data = {"x": x, "y": y}
        self.caption.text = f"{shown.title}, as stored.{_thinning(step)}" + " Red squares are flagged." * bool(x.size)

    def _draw(
        self, values: np.ndarray, step: int, units: str, kind: str = "amount", errors: np.ndarray | None = None
    ) -> None:
        height, width = (np.multiply(values.shape, self.size) * step).tolist()
        self.parts.colours.update(**plots.colouring(kind, values))
        self.parts.bar.title = units
        self.parts.bar.ticker.update(**plots.tick_settings(kind))
        self.parts.tips.tooltips = plots.tooltip(kind, values, units, errors is not None)
        image, error = (
            one.reshape(values.shape).astype(np.float32) for one in (values, values if errors is None else errors)
        )
        self.parts.image.data = {"image": [image], "error": [error], "width": [width], "height": [height]}


def _thinning(step: int) -> str:
    return f" One pixel in {step} each way is drawn." * (step > 1)
