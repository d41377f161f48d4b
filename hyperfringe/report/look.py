"""How an exported figure is to look, and its file."""

import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from hyperfringe.errors import HyperfringeError, require_number, suggest
from hyperfringe.report.maps import Map
from hyperfringe.store.locations import PathLike
from hyperfringe.store.outputs import new_file

DPI, CM_AN_INCH = 300, 2.54
EDITABLE = {"pdf.fonttype": 42, "svg.fonttype": "none"}  # text stays text
IN_A_ROW = 3
IN_PRINT = 8.0  # points: the size of the text if only a width is given
LINES_A_ROW, LINES_OF_A_CAPTION = 15, 5  # the least heights, in sizes of the text


@dataclass(frozen=True)
class Look:
    limits: tuple[float, float] | None = None  # the values at the ends of a map's colours
    colormap: str | None = None
    width: float | None = None  # cm
    font_size: float | None = None  # points

    def __post_init__(self) -> None:
        if self.limits is not None and not -1e30 < self.limits[0] < self.limits[1] < 1e30:
            raise HyperfringeError(f"--limits: {self.limits} is not valid. Give the lower value, and then the upper.")
        if self.colormap is not None and self.colormap not in matplotlib.colormaps:
            known = [name for name in matplotlib.colormaps if not name.endswith("_r")]
            raise HyperfringeError(f"--colormap: '{self.colormap}' is not known. {suggest(self.colormap, known)}")
        if self.width is not None:
            require_number("--width", self.width, 2, 100)
        if self.font_size is not None:
            require_number("--font-size", self.font_size, 3, 48)

    def columns(self, lines: float) -> int:
        """How many plots fit side by side, if each needs to be so many sizes of the text wide."""
        if self.width is None:
            return IN_A_ROW
        return int(min(max(self.width / CM_AN_INCH * 72 / (self.font_size or IN_PRINT) // lines, 1), IN_A_ROW))

    def of(self, shown: Map) -> Map:
        """Classes, cells and flags keep their own colours."""
        if shown.kind in ("numbered", "flag") and (self.limits or self.colormap):
            raise HyperfringeError(f"{shown.title}: its colours stand for kinds. Leave out --limits and --colormap.")
        return replace(shown, limits=self.limits, colormap=self.colormap)


def save_figure(draw: Callable[[], Figure], look: Look, output: PathLike, overwrite: bool) -> bool:
    """Return whether it holds a map."""
    size = look.font_size or (IN_PRINT if look.width else None)
    sizes = {"font.size": size, "axes.titlesize": size, "figure.labelsize": size} if size else {}
    with matplotlib.rc_context(EDITABLE | sizes):  # type: ignore[arg-type]
        figure = draw()
        has_map = any(axes.images for axes in figure.axes)
        if not has_map and (look.limits or look.colormap):
            raise HyperfringeError("--limits and --colormap are for maps, and this figure has none. Leave them out.")
        if size:
            _lay_out(figure, look.width)
        box = _of_full_width(figure) if look.width else "tight"
        with new_file(output, overwrite) as scratch:
            drawn = io.BytesIO()  # on a full disk, matplotlib's own writing hides the cause
            figure.savefig(drawn, format=scratch.suffix[1:].lower(), dpi=DPI, bbox_inches=box)
            scratch.write_bytes(drawn.getvalue())
    return has_map


def _of_full_width(figure: Figure) -> Bbox:
    """Without the empty room above and below."""
    box = figure.get_tightbbox().padded(0.04)
    figure.set_layout_engine("none")
    return Bbox([[0, box.y0], [figure.get_figwidth(), box.y1]])


def _lay_out(figure: Figure, width: float | None) -> None:
    """Around its text, which keeps its size. The figure gets taller until that text has room."""
    if width:
        figure.set_size_inches(figure.get_size_inches() * width / CM_AN_INCH / figure.get_figwidth())
    grid: Any = figure.axes[0].get_gridspec()
    grid.update(wspace=None, hspace=None)
    figure.set_layout_engine("compressed")
    lines = LINES_A_ROW * grid.nrows + LINES_OF_A_CAPTION * bool(figure.get_supxlabel())
    figure.set_figheight(max(figure.get_figheight(), lines * matplotlib.rcParams["font.size"] / 72))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "constrained_layout not applied")
        try:
            figure.draw_without_rendering()
        except UserWarning:
            raise HyperfringeError(
                "--width: the text leaves no room for the plots. Give a larger width, or a smaller --font-size."
            ) from None
