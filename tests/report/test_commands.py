"""Advice is a whole command, which runs as it is printed."""

import re
import shlex
from html import unescape
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import tissue, write_envi
from hypothesis import given
from hypothesis import strategies as st
from samples import QUICK_OPTIONS, SMALL_AXIS, small_image

from hyperfringe.pipeline.recipe import load_recipe, parse_setting
from hyperfringe.report import cures
from hyperfringe.report.commands import as_advice, options_for
from hyperfringe.view.wording import for_the_page

WORDS = st.text(st.characters(codec="utf-8", exclude_characters="\x7f"), max_size=12)
VALUES = st.one_of(st.none(), st.booleans(), st.integers(-9, 9999), st.floats(allow_nan=False), WORDS, st.lists(WORDS))


FIRST = {
    "adaptive": ("--set", "scattering.enabled=false"),
    "azarfar": ("--set", "fringes.method=azarfar"),
    "solheim": ("--set", "scattering.method=solheim"),
}


def every_cure():
    """For every state of the settings that the cures tell apart, each with a method that gets it."""
    found = {}
    fringes = {}, {"medium": "water"}, {"baseline_order": 4}, {"min_frequency": 0.01, "max_frequency": 1}
    chemograms = [{"bands": bands, "baseline": on} for bands in ({}, {"a": 0}) for on in (False, True)]
    for method, keys, chemogram, has_setup in product(FIRST, fringes, chemograms, (False, True)):
        one = cures.Settings(method, keys, {"chemogram": chemogram}, has_setup, bool(keys), False)
        of_errors = [cures.cure_of_an_error(source, one, on) for source in cures.CAUSES for on in (False, True)]
        found = dict.fromkeys([cures.cure_of_the_fit(one), cures.state_the_substrate(one), *of_errors], method) | found
    return sorted((cure, method) for cure, method in found.items() if "--" in cure)


@given(VALUES)
def test_a_value_is_read_back_as_it_was(value):
    assert parse_setting(options_for({"a.b": value})[1]) == ("a.b", value)


@pytest.mark.slow
@pytest.mark.parametrize(("cure", "method"), every_cure(), ids=lambda words: words[-30:])
def test_every_cure_runs_as_it_is_printed(command, blank_report, cure, method):
    """What the user is asked to put in is put in."""
    write_envi(Path("my map.hdr"), small_image())
    assert not command("run", "my map.hdr", "-o", "a.zarr", "--recipe", "tissue", *FIRST[method]).failed
    words, printed = as_advice(cure, xr.open_zarr("a.zarr").attrs)
    program, *arguments = shlex.split(printed.replace("=NAME", "=CaF2").replace("=UM", "=5"))
    said = command(*arguments)
    assert program == "hyperfringe" and "--" not in words and not said.failed, said.error
    ran = load_recipe(xr.open_zarr("a-take2.zarr").attrs["recipe"])
    assert ran == load_recipe(
        ran.model_dump(exclude_none=True), dict(parse_setting(one) for one in arguments if "=" in one)
    )
    assert "--" not in for_the_page(cure) and "NAME" not in for_the_page(cure)


@pytest.mark.slow
@pytest.mark.parametrize("call", [("run", "a.hdr", "-o", "out/a.zarr"), ("batch", "a.hdr", "-o", "out")])
def test_the_box_of_a_report_runs_from_any_folder(command, monkeypatch, call):
    write_envi(Path("a.hdr"), small_image() + 0.05 * np.cos(0.03 * SMALL_AXIS))
    np.savetxt(
        "reference.csv", np.c_[SMALL_AXIS, tissue(SMALL_AXIS)], delimiter=",", header="cm-1,absorbance", comments=""
    )
    assert not command(*call, *QUICK_OPTIONS, "--set", "fringes.reference=reference.csv").failed
    box = unescape(re.search('"copyable"><pre>(.*?)</pre>', Path("out/a.report.html").read_text(encoding="utf-8"))[1])
    monkeypatch.chdir("out")
    assert box.count("fringes.method") == 1 and not command(*shlex.split(box)[1:]).failed
    again = xr.open_zarr("a-take2.zarr" if call[0] == "run" else "../out-take2/a.zarr")
    assert again.attrs["method"] == "adaptive" and again.attrs["recipe"]["fringes"]["reference"].endswith(".csv")
