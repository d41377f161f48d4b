import os
import runpy
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import settings

import hyperfringe as hf
from hyperfringe.cli import main

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")
# A shell's background job ignores Ctrl-C, and would pass that on to the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def shared():
    """The folder of measured files and scenes, which is not part of the project."""
    if not os.environ.get("HYPERFRINGE_TEST_DATA"):
        pytest.skip("HYPERFRINGE_TEST_DATA is not set")
    return Path(os.environ["HYPERFRINGE_TEST_DATA"]).resolve()


@pytest.fixture(scope="session")
def scene():
    """A small simulated series, not square, read-only."""
    simulated = hf.simulate.live_cell(shape=(18, 24), frames=3)
    simulated["measured"].values.flags.writeable = False
    return simulated


@pytest.fixture
def blank_report(monkeypatch):
    """For tests of other things, in which drawing the report would take most of the time."""
    monkeypatch.setattr("hyperfringe.report.page.page", lambda result, sample, name: "")


@pytest.fixture(scope="session")
def browser():
    from browsing import chromium, has_chromium

    if not has_chromium():
        pytest.skip("chromium and chromedriver are not installed")
    with chromium() as opened:
        yield opened


@pytest.fixture
def pages(browser):
    yield browser
    browser.browser.get("about:blank")  # a live report would go on reloading


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Call the command line in this process, from an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["hyperfringe", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        code = stop.value.code
        return SimpleNamespace(failed=bool(code), error=code if isinstance(code, str) else "", out=out, err=err)

    return call


@pytest.fixture(scope="session")
def scoring(shared):
    """The scenes' own scoring functions, and ``load`` for a scene by name."""
    functions = runpy.run_path(str(shared / "scenes/score.py"))
    return SimpleNamespace(**functions, load=lambda name: dict(np.load(shared / f"scenes/{name}.npz")))
