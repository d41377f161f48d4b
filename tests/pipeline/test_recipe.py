"""Recipes and settings as users type them."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import tissue, write_envi
from samples import QUICK_OPTIONS, SMALL_AXIS, small_image

import hyperfringe as hf
from hyperfringe.pipeline.recipe import load_recipe
from hyperfringe.report.methods import recipe_as_toml


@pytest.mark.usefixtures("blank_report")
def test_setting_a_key_turns_its_step_on(command):
    write_envi(Path("a.hdr"), small_image())
    for name, setting in {"on": ("smooth.window=13",), "pasted": ("smooth.window", "=", "13")}.items():
        assert not command("run", "a.hdr", "-o", f"{name}.zarr", *QUICK_OPTIONS, "--set", *setting).failed
        smoothed = xr.open_zarr(f"{name}.zarr")["uncorrected"][0]
        np.testing.assert_allclose(smoothed, hf.smooth(small_image(), window=13), atol=1e-6)
    Path("mine.toml").write_text("fringes.method = 'konevskikh'\nsmooth.window = 13\n")
    said = command("run", "a.hdr", "-o", "b.zarr", "--recipe", "mine.toml", "--set", "film.n_infinity=1.5")
    assert "smooth.window is not used" in said.err and "film.n_infinity is not used" in said.err


@pytest.mark.usefixtures("blank_report")
def test_the_cure_for_an_unlabelled_reference_works(command):
    write_envi(Path("a.hdr"), small_image())
    np.savetxt("my reference.csv", np.c_[SMALL_AXIS, 100 * 10 ** -tissue(SMALL_AXIS)], delimiter=",")
    run = ("run", "a.hdr", "-o", "a.zarr", *QUICK_OPTIONS, "--set")
    cure = shlex.split(
        re.search("run 'hyperfringe (.*)'", command(*run, "fringes.reference=my reference.csv").error)[1]
    )
    assert not command(*cure).failed and not command(*run, f"fringes.reference={cure[3]}").failed
    np.testing.assert_allclose(xr.open_zarr("a.zarr")["reference"], tissue(SMALL_AXIS), atol=1e-5)


@pytest.mark.parametrize("name", [r"C:\Users\lab\ref.csv", r"refs\tissue.csv", r"data\new\ref.csv", r"D:\my.csv"])
@pytest.mark.usefixtures("blank_report")
def test_a_backslash_in_a_recipe_is_named(command, name):
    Path("mine.toml").write_text(f'[fringes]\nreference = "{name}"\n')
    assert re.search("backslash.*single quotes", command("run", "a.hdr", "-o", "a.zarr", "--recipe", "mine.toml").error)


def test_a_recipe_keeps_every_character_of_a_name(tmp_path):
    name = str(tmp_path / "样品，1\xa0😀.csv")
    text = recipe_as_toml(load_recipe({"fringes": {"reference": name}}).model_dump(exclude_none=True))
    (tmp_path / "a.toml").write_text(text, encoding="utf-8")
    assert load_recipe(tmp_path / "a.toml").fringes.reference == name
