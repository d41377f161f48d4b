"""The command that opens the viewer."""

import os
import sys
from contextlib import suppress
from typing import Annotated, Any

import typer

from hyperfringe.cli.options import RecipeName, Settings, reads_files, recipe_changes


@reads_files
def view(
    inputs: Annotated[
        list[str], typer.Argument(metavar="INPUT_OR_RESULT", help="What 'run' takes, or a store it wrote.")
    ],
    opening: dict[str, Any],
    recipe: RecipeName = None,
    settings: Settings = None,
    visible: Annotated[
        str | None, typer.Option(metavar="PICTURE", help="A photograph of the measured area, to lay under the map.")
    ] = None,
    port: Annotated[
        int, typer.Option(metavar="N", help="To listen on. By default, any that is free.", show_default=False)
    ] = 0,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the link.")] = False,
) -> None:
    """Choose bands and corrections by eye in the browser, then save the recipe and run it."""
    import asyncio

    from hyperfringe.view.server import serve
    from hyperfringe.view.viewed import open_viewed

    def announce(link: str) -> None:
        print(f"Open {link}\nWhoever has this link can read and write as you can. Press Ctrl-C to end.", flush=True)
        if not no_browser and _has_screen():
            import webbrowser

            asyncio.get_running_loop().run_in_executor(None, webbrowser.open, link)

    viewed = open_viewed(inputs, recipe, recipe_changes(settings, opening), visible or "")
    with suppress(KeyboardInterrupt):
        asyncio.run(serve(viewed, port, announce))


def _has_screen() -> bool:
    """On a cluster, a browser would start in the terminal."""
    has_desktop = sys.platform in ("win32", "darwin") or {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ)
    return bool(has_desktop) and sys.stdout.isatty() and "SSH_CONNECTION" not in os.environ
