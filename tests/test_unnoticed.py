"""Gaps, unused settings and spellings that would change a result without a word."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import spectra, tissue, write_envi

import hyperfringe as hf
from hyperfringe.io.sheet import read_sheet

NU = np.linspace(900, 3600, 300)
QUICK = ("--recipe", "tissue", "--set", "fringes.method=konevskikh")


def image(seed=0):
    noise = np.random.default_rng(seed).normal(0, 1e-3, (3, 4, NU.size))
    return spectra((np.linspace(0.5, 1, 12).reshape(3, 4, 1) * tissue(NU) + noise).astype(np.float32), NU)


@pytest.fixture(autouse=True)
def in_an_empty_folder(command, blank_report):
    pass


@pytest.mark.parametrize("lazy", [False, True])
def test_a_point_that_all_spectra_lack_is_bridged(lazy):
    whole, point = image(), np.abs(NU - 2840).argmin()
    holed = whole.where(whole["wavenumber"] != NU[point])
    holed = holed.chunk(y=1) if lazy else holed
    np.testing.assert_allclose(hf.chemogram(holed, (2800, 3000)), hf.chemogram(whole, (2800, 3000)), rtol=0.01)
    np.testing.assert_allclose(hf.normalize(holed), hf.normalize(whole), atol=0.005)
    with pytest.warns(hf.HyperfringeWarning, match=f"no value at {NU[point]:.0f} cm-1.*bridged"):
        result = hf.run(holed, "a.zarr", recipe="tissue", settings={"smooth.window": 5})
    assert result["band_integral"].notnull().all() and result["band_integral_uncorrected"].notnull().all()
    assert not result["status"].any()


def test_a_wide_gap_or_that_of_one_pixel_is_not_bridged():
    cube = image()
    cube[..., 100:104] = cube[0, 0, 200] = np.nan
    assert hf.chemogram(cube, NU[[90, 110]]).isnull().all() and hf.chemogram(cube, NU[[190, 210]]).isnull().sum() == 1


@pytest.mark.parametrize("level", [1.6, 3.0])
def test_an_opaque_pixel_is_flagged_and_a_raised_one_is_not(level):
    cube = image()
    cube[0, 0], cube[0, 1] = np.random.default_rng(1).normal(level, 0.05, NU.size), cube[0, 1] + level - 0.3
    saturated = hf.remove_fringes(cube, method="konevskikh")["status"].values & hf.Status.SATURATED
    assert np.argwhere(saturated).tolist() == [[0, 0]]


def test_setting_a_key_turns_its_step_on(command):
    write_envi(Path("a.hdr"), image())
    for name, setting in {"on": ("smooth.window=13",), "pasted": ("smooth.window", "=", "13")}.items():
        assert not command("run", "a.hdr", "-o", f"{name}.zarr", *QUICK, "--set", *setting).failed
        smoothed = xr.open_zarr(f"{name}.zarr")["uncorrected"][0]
        np.testing.assert_allclose(smoothed, hf.smooth(image(), window=13), atol=1e-6)
    Path("mine.toml").write_text("fringes.method = 'konevskikh'\nsmooth.window = 13\n")
    said = command("run", "a.hdr", "-o", "b.zarr", "--recipe", "mine.toml", "--set", "film.n_infinity=1.5")
    assert "smooth.window is not used" in said.err and "film.n_infinity is not used" in said.err


@pytest.mark.slow
def test_advice_works_when_it_is_pasted(command):
    write_envi(Path("a.hdr"), image() + 0.05 * np.cos(0.03 * NU))
    advice = re.search(r"Try (--set \S+)", command("run", "a.hdr", "-o", "a.zarr", *QUICK).out)[1]
    assert not command("run", "a.hdr", "-o", "b.zarr", *QUICK, *shlex.split(advice)).failed
    assert xr.open_zarr("b.zarr").attrs["method"] == "adaptive"


def test_the_cure_for_an_unlabelled_reference_works(command):
    write_envi(Path("a.hdr"), image())
    np.savetxt("my reference.csv", np.c_[NU, 100 * 10 ** -tissue(NU)], delimiter=",")
    run = ("run", "a.hdr", "-o", "a.zarr", *QUICK, "--set")
    cure = shlex.split(
        re.search("run 'hyperfringe (.*)'", command(*run, "fringes.reference=my reference.csv").error)[1]
    )
    assert not command(*cure).failed and not command(*run, f"fringes.reference={cure[3]}").failed
    np.testing.assert_allclose(xr.open_zarr("a.zarr")["reference"], tissue(NU), atol=1e-5)


@pytest.mark.parametrize("name", [r"C:\Users\lab\ref.csv", r"refs\tissue.csv", r"data\new\ref.csv", r"D:\my.csv"])
def test_a_backslash_in_a_recipe_is_named(command, name):
    Path("mine.toml").write_text(f'[fringes]\nreference = "{name}"\n')
    assert re.search("backslash.*single quotes", command("run", "a.hdr", "-o", "a.zarr", "--recipe", "mine.toml").error)


def test_spellings_of_one_group_are_joined_or_named():
    rows = [
        "file,treatment,dose,mouse",
        "a,control,0,1.1",
        "b,control.,0.0,1.10",
        "c,traité,10,2",
        "d,traite\u0301,10.0,3",
    ]
    Path("sheet.csv").write_text("\n".join(rows), encoding="utf-8")
    with pytest.warns(hf.HyperfringeWarning) as caught:
        found = [list(row.columns.values()) for row in read_sheet(Path("sheet.csv"))]
    assert [row[1] for row in found] == ["0", "0", "10", "10"] and found[2][0] == found[3][0]
    assert [str(one.message).split(", ")[1] for one in caught] == [
        f"{pair} count as different groups." for pair in ("control and control.", "1.1 and 1.10")
    ]
