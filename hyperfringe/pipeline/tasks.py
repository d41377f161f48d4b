"""Run one task for each chunk, on local threads or on a cluster, and show how far they are."""

import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce
from typing import Any

import dask.array as da
import dask.threaded
from dask.core import flatten
from dask.system import CPU_COUNT
from dask.task_spec import DataNode, Task, TaskRef
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from hyperfringe.cube.blas import one_blas_thread

FAN_IN = 4


@dataclass(frozen=True)
class Step:
    """Call ``function(shared, item)`` for each item; with a ``source``, also pass the block at the item's position.

    ``shared`` is one node of the graph, so a worker gets it once. ``combine`` joins results in a fixed order, which
    keeps sums the same on any number of workers, and ``conclude`` shrinks the last one before it is sent back.
    """

    label: str
    function: Callable[..., Any]
    shared: Any
    items: Sequence[Any]
    source: da.Array | None = None
    combine: Callable[[Any, Any], Any] | None = None
    conclude: Callable[[Any], Any] | None = None


@dataclass(frozen=True)
class Graph:
    tasks: Mapping[Any, Any]
    ticks: list[Any]  # tasks with small results, by which progress is counted
    results: list[Any]


def build_graph(step: Step) -> Graph:
    name = f"{step.function.__name__.strip('_')}-{uuid.uuid4().hex}"
    tasks: dict[Any, Any] = {f"shared-{name}": DataNode(f"shared-{name}", step.shared)}

    def add(key: Any, function: Callable[..., Any], *arguments: Any) -> Any:
        tasks[key] = Task(key, _serially, function, *arguments)
        return key

    blocks: list[tuple[Any, ...]] = [()] * len(step.items)
    if step.source is not None:
        keys = [(step.source.name, *position, 0) for position in step.items]
        tasks |= dict(step.source.__dask_optimize__(step.source.__dask_graph__(), keys))
        blocks = [(TaskRef(key),) for key in keys]
    level = [
        add((name, i), step.function, TaskRef(f"shared-{name}"), item, *block)
        for i, (item, block) in enumerate(zip(step.items, blocks, strict=True))
    ]
    if step.combine is None:
        return Graph(tasks, level, level)
    ticks: list[Any] = []
    while len(level) > 1:
        groups = [[TaskRef(key) for key in level[i : i + FAN_IN]] for i in range(0, len(level), FAN_IN)]
        level = [add((f"join-{name}", len(tasks)), _join, step.combine, *group) for group in groups]
        ticks = ticks or [add((f"tick-{name}", len(tasks)), _nothing, TaskRef(key)) for key in level]
    last = add(f"last-{name}", step.conclude, TaskRef(level[0])) if step.conclude else level[0]
    return Graph(tasks, [*ticks, last], [last])


@dataclass(frozen=True)
class Runner:
    client: Any  # a distributed.Client, or None for local threads
    progress: Progress

    def run(self, step: Step) -> Any:
        """The combined result, or without ``combine`` the list of results."""
        if not step.items:
            return []
        graph = build_graph(step)
        bar = self.progress.add_task(step.label, total=len(graph.ticks))
        compute = self._on_threads if self.client is None else self._on_cluster
        results = compute(graph, lambda: self.progress.advance(bar))
        return results[0] if step.combine else results

    @contextmanager
    def waiting(self, label: str) -> Iterator[None]:
        bar = self.progress.add_task(label, total=1)
        yield
        self.progress.advance(bar)

    def _on_threads(self, graph: Graph, tick: Callable[[], None]) -> list[Any]:
        ticks = set(graph.ticks)
        callbacks = [(None, None, None, lambda key, *_: tick() if key in ticks else None, None)]
        with ThreadPoolExecutor(CPU_COUNT) as pool:  # leaving it waits, so nothing writes after an interrupt
            wanted: Any = [graph.results, graph.ticks]
            return list(dask.threaded.get(graph.tasks, wanted, pool=pool, callbacks=callbacks)[0])

    def _on_cluster(self, graph: Graph, tick: Callable[[], None]) -> list[Any]:
        from distributed import as_completed

        results, ticks = self.client.get(graph.tasks, [graph.results, graph.ticks], sync=False)
        try:
            for future in as_completed(ticks):
                if future.status != "finished":
                    future.result()
                tick()
            return list(self.client.gather(list(results)))
        except BaseException:
            self.client.cancel(list(flatten([list(results), list(ticks)])))
            raise


def progress_bars() -> Progress:
    """Bars on a terminal, and silence in a pipe or a log."""
    console = Console(stderr=True)
    columns = (TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    return Progress(*columns, console=console, transient=True, disable=not console.is_terminal)


def no_progress() -> Progress:
    return Progress(disable=True)


def _serially(function: Callable[..., Any], *arguments: Any) -> Any:
    with one_blas_thread():
        return function(*arguments)


def _join(combine: Callable[[Any, Any], Any], *parts: Any) -> Any:
    return reduce(combine, parts)


def _nothing(_: Any) -> None:
    return None
