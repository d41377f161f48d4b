"""A file of reflectance suggests a mirror, and the cure that is named works."""

import re
import shlex
import threading
import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import spectra, write_envi

import hyperfringe as hf
from hyperfringe.optics import Layer, absorbance_from_k, lorentz_index, transmittance_reflectance
from hyperfringe.pipeline.watch import arrivals
from hyperfringe.pipeline.watch.watch import watch

pytestmark = pytest.mark.usefixtures("blank_report")

NU = np.arange(950.0, 3800, 4)
BANDS = [(1080, 60, 2e3), (1240, 50, 2e3), (1545, 45, 7e3), (1655, 45, 1.3e4), (2925, 50, 4e3), (3290, 160, 2e4)]
INDEX = lorentz_index(NU, BANDS, n_infinity=1.5)
THICKNESS = np.linspace(3.4, 4.4, 36).reshape(6, 6)
SAID = "probably lies on a mirror"
QUICK = {"fringes.method": "konevskikh"}


def on_a_mirror(path, label="Reflectance"):
    light = transmittance_reflectance(NU, [Layer(INDEX, THICKNESS)], after="low-e", angle=(10, 30))[1]
    light /= transmittance_reflectance(NU, [], after="low-e", angle=(10, 30))[1]
    light += np.random.default_rng(0).normal(0, 3e-4, light.shape)
    return write_envi(Path(path), spectra(light, NU), extra=f"z plot titles = {{Wavenumber (cm-1), {label}}}")


def notes_of_removal(cube, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        hf.remove_fringes(cube, method="konevskikh", **options)
    return " ".join(str(one.message) for one in caught)


@pytest.mark.parametrize(
    ("label", "is_said"),
    [
        ("Reflectance", True),
        ("%R", True),
        ("Log(1/R)", True),
        ("-log R", True),
        ("log(1/T)", False),
        ("Transmittance", False),
        ("Absorbance", False),
    ],
)
def test_the_label_of_a_file_decides(tmp_path, label, is_said):
    np.savetxt(tmp_path / "a.csv", np.c_[NU, 0.9 - INDEX.imag], delimiter=",", header=f"cm-1,{label}", comments="")
    assert (SAID in notes_of_removal(hf.open_cube(tmp_path / "a.csv"))) == is_said


@pytest.mark.parametrize(
    ("setup", "is_said"), [({"thickness": 4}, True), ({"substrate": "gold"}, False), ({"windows": "CaF2"}, False)]
)
def test_only_a_stated_support_ends_the_doubt(tmp_path, setup, is_said):
    cube = hf.open_cube(on_a_mirror(tmp_path / "a.hdr"))
    assert (SAID in notes_of_removal(cube, setup=hf.Setup(**setup))) == is_said


@pytest.mark.parametrize("call", [("convert", "a.hdr", "-o", "b.zarr"), ("export", "a.hdr", "-o", "b.nc")])
def test_a_converted_file_remembers_its_reflectance(command, call):
    on_a_mirror("a.hdr")
    assert not command(*call).failed
    assert SAID in notes_of_removal(hf.open_cube(call[-1]))
    np.testing.assert_array_equal(hf.open_cube(call[-1]), hf.open_cube("a.hdr"))


@pytest.mark.slow
def test_the_cure_that_a_run_names_restores_the_bands(command):
    on_a_mirror("a.hdr")
    call = ("run", "a.hdr", "--set", "fringes.method=konevskikh")
    said = command(*call, "-o", "before.zarr").out
    assert f"Check. The sample {SAID}" in said
    cure = re.search(r"hyperfringe (run .*)", said)[1]
    assert "--set setup.substrate=low-e --set setup.thickness=4" in cure
    cured = command(*shlex.split(cure))
    assert not cured.failed and SAID not in " ".join((cured.out + cured.err).split())

    def error(store):
        found, true = hf.open_cube(store).values.ravel(), absorbance_from_k(NU, INDEX.imag, THICKNESS).ravel()
        return np.linalg.norm(found * (true @ true) / (found @ true) - true) / np.linalg.norm(true)

    assert error("before-take2.zarr") < 0.1 < 0.2 < error("before.zarr")


def test_the_method_film_is_told_its_own_settings(tmp_path):
    cube = hf.open_cube(on_a_mirror(tmp_path / "a.hdr"))[0, :2]
    settings = {"fringes.method": "film", "film.n_infinity": 1.5, "fringes.silent": (1900, 2700)}
    advice = hf.run(cube, tmp_path / "a.zarr", recipe="film", settings=settings).attrs["verdict"]["advice"]
    cure = dict(re.findall(r"--set (\S+)=([\w-]+)", advice[0]))
    assert cure == {"film.geometry": "transflection", "film.substrate": "low-e"}
    assert SAID not in str(hf.run(cube, tmp_path / "b.zarr", recipe="film", settings=settings | cure).attrs)


@pytest.mark.slow
def test_a_batch_and_a_watch_say_it_too(tmp_path, monkeypatch):
    monkeypatch.setattr(arrivals, "SETTLED", 0.1)
    (tmp_path / "beam").mkdir()
    images = [on_a_mirror(tmp_path / "beam/a.hdr"), on_a_mirror(tmp_path / "b.hdr", "Transmittance")]
    study = hf.batch(images, tmp_path / "study", settings=QUICK)
    assert [SAID in one["verdict"]["headline"] for one in study.attrs["samples"]] == [True, False]
    watched = watch(tmp_path / "beam", tmp_path / "live.zarr", threading.Event(), settings=QUICK, frames=1)
    assert SAID in watched.attrs["verdict"]["headline"] and not watched.attrs["verdict"]["good"]
    assert any(SAID in note for note in watched.attrs["notes"])
