"""A run from the viewer. It has a process of its own, as from the command line, and reports in lines of JSON."""

import json
import shlex
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from rich.progress import Progress, TaskID

from hyperfringe.errors import HyperfringeError, collected_notes, one_line, quietly
from hyperfringe.pipeline.recipe import Recipe
from hyperfringe.report.commands import options_for


def command_line(inputs: list[str], output: str, recipe: str, settings: dict[str, Any]) -> str:
    """That does the same."""
    return shlex.join(["hyperfringe", "run", *inputs, "-o", output, *options_for(settings, recipe)])


@dataclass
class Run:
    """It belongs to the server, and goes on whatever becomes of the page that began it."""

    request: dict[str, Any]  # as ``command_line`` takes it
    recipe: Recipe
    label: str = "Starting"
    done: float = 0.0  # of the step with that label
    error: str = ""
    is_under_way: bool = True

    def start(self, overwrite: bool, on_success: Callable[[], None], on_change: Callable[[], None]) -> None:
        def follow() -> None:
            try:
                for step in run_apart(**self.request, overwrite=overwrite):
                    self.label, self.done = step["label"], step["done"]
                    on_change()
                on_success()
            except Exception as error:  # whatever it is, no page may be left waiting
                self.error = str(error) or one_line(error)
            self.is_under_way = False
            on_change()

        on_change()
        threading.Thread(target=follow, daemon=True).start()


def run_apart(**request: Any) -> Iterator[dict[str, Any]]:
    """Give the arguments of ``run_on``. Each step has a label and the share that is done."""
    call = [sys.executable, "-P", "-m", "hyperfringe.view.running"]
    with subprocess.Popen(call, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdin and process.stdout
        with process.stdin:
            json.dump(request, process.stdin)
        for step in map(json.loads, process.stdout):
            if "error" in step:
                raise HyperfringeError(step["error"])
            yield step
    if process.returncode:
        raise HyperfringeError("The run was cut off. Press Run again to resume it.")


class _Reporting(Progress):
    def add_task(self, *arguments: Any, **options: Any) -> TaskID:
        self.advance(bar := super().add_task(*arguments, **options), 0)
        return bar

    def advance(self, task_id: TaskID, advance: float = 1) -> None:
        super().advance(task_id, advance)
        task = self.tasks[self.task_ids.index(task_id)]
        print(json.dumps({"label": task.description, "done": task.percentage / 100}), flush=True)


def _main() -> None:
    from hyperfringe.pipeline.run import run_on
    from hyperfringe.pipeline.tasks import Runner

    try:
        with quietly(), collected_notes() as notes:  # they are in the result
            run_on(Runner(None, _Reporting(disable=True)), notes, **json.load(sys.stdin))
    except (HyperfringeError, OSError, MemoryError) as error:
        print(json.dumps({"error": str(error) or one_line(error)}))
    except KeyboardInterrupt:
        sys.exit(1)


if __name__ == "__main__":
    _main()
