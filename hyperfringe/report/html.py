"""A page with Bokeh's plots in it, as one HTML file that needs nothing else."""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import jinja2
from bokeh.document import Document
from bokeh.embed.util import standalone_docs_json_and_render_items
from bokeh.resources import Resources

from hyperfringe.report.charts import Panel
from hyperfringe.report.commands import as_advice
from hyperfringe.report.explorer import Explorer
from hyperfringe.report.plots import chart_plot
from hyperfringe.report.summary import judged

MOST_POINTS = 30_000  # in the lines of one panel; more are thinned
ALONE, AMONG_OTHERS = 340, 220  # a chart's height on screen


class Shown(NamedTuple):
    caption: str
    key: dict[str, str]
    plots: list[tuple[str, Any]]


def render(template: str, panels: Mapping[str, Panel], explorer: Explorer | None = None, **context: Any) -> str:
    shown = {name: _shown(panel) for name, panel in panels.items()}
    roots = [*(explorer.plots.values() if explorer else ()), *(plot for one in shown.values() for _, plot in one.plots)]
    document = Document()
    with document.models.freeze():
        for root in roots:
            document.add_root(root)
    documents, (item,) = standalone_docs_json_and_render_items(document)
    places = {root.id: root.elementid for root in item.roots}
    data = {"documents": documents, "items": [item.to_json()], "explorer": explorer and explorer.data}
    return (
        _templates()
        .get_template(template)
        .render(
            bokeh=_bokeh_script(),
            data=data,
            place=lambda plot: places[plot.id],
            panels=shown,
            explorer=explorer,
            **context,
        )
    )


def _shown(panel: Panel) -> Shown:
    height, room = ALONE if len(panel.charts) == 1 else AMONG_OTHERS, MOST_POINTS // len(panel.charts)
    return Shown(panel.caption, panel.key, [(chart.title, chart_plot(chart, height, room)) for chart in panel.charts])


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(loader=jinja2.PackageLoader("hyperfringe.report"), autoescape=True)
    templates.globals.update(judged=judged, as_advice=as_advice)
    templates.policies["json.dumps_kwargs"] = {}  # unsorted, since Bokeh defines each model where it first meets it
    return templates


@cache
def _bokeh_script() -> str:
    return Resources("inline", components=["bokeh"]).js_raw[0]  # the rest only sets the level of its log
