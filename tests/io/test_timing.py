"""The times of frames: the files' clocks come first, and a number in a name is no clock."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import spectra, write_envi

import hyperfringe as hf

NU = np.linspace(1000, 3000, 20)


def frames(names, clock):
    for place, name in enumerate(names.split()):
        stamp = f"\nelapsed seconds = {900 * clock[place]}" if clock else ""
        cube = spectra(np.full((2, 3, NU.size), 0.1 * place), NU)
        write_envi(Path(f"{name}.hdr"), cube, extra="z plot titles = {Wavenumber (cm-1), Absorbance}" + stamp)


def turns_and_notes():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        times = hf.open_cube("*.hdr", interval=900)["time"].values
    return (times / 900).tolist(), [str(one.message) for one in caught]


@pytest.mark.parametrize(
    ("names", "clock", "turns", "note"),
    [
        ("t0 t1 t2 t4 t5", [0, 1, 2, 4, 5], [0, 1, 2, 4, 5], "missing after t2.hdr"),
        ("t0 t2 t4 t5", [0, 2, 4, 5], [0, 2, 4, 5], "missing after t0.hdr"),
        ("t0 t1 t3", [0, 1.05, 2.9], [0, 1, 3], "missing after t1.hdr"),
        ("t0 t1 t2 t3", [0, 1, 2, 4.5], [0, 1, 2, 4.5], "do not keep to the interval"),
        ("t0 t1 t2", [0, 1.1875, 2.375], [0, 1.1875, 2.375], "do not keep to the interval"),
        ("t0 t2 t4", [0, 2, 4], [0, 2, 4], "missing after t0.hdr"),
        ("c_2330 c_2345 c_0000", [0, 1, 2], [0, 1, 2], "in the order of their times"),
        ("c c_1 c_3", None, [0, 1, 3], "missing after c_1.hdr"),
        ("c c_2 c_3", None, [0, 1, 2], None),
        ("t0 t1 t2 t4 t5", [0, 1, 2, 3, 4], [0, 1, 2, 3, 4], None),
        ("t5 t10 t15", [0, 1, 2], [0, 1, 2], None),
        ("t0 t1 t2", [0, 0.002, 0.004], [0, 1, 2], "own times are 1.8 s apart"),
        ("t0 t1 t2", [0.5, 0, 2], [0, 1, 2], "do not rise"),
        ("t0 t1 t2 t4 t5", None, [0, 1, 2, 4, 5], "missing after t2.hdr"),
        ("t0 t15 t30 t75 t90", None, [0, 1, 2, 3, 4], "skip after t30.hdr"),
        ("t1 t2 t10", None, [0, 1, 2], "skip after t2.hdr"),
        ("c_1000 c_1015 c_1030 c_1045 c_1100 c_1115", None, [0, 1, 2, 3, 4, 5], None),
        ("c_1058 c_1059 c_1100 c_1101", None, [0, 1, 2, 3], None),
        ("c_001_1015 c_002_1030 c_004_1100 c_005_1115", None, [0, 1, 3, 4], "missing after c_002_1030.hdr"),
        ("c c_1 c_2 c_4", None, [0, 1, 2, 4], "missing after c_2.hdr"),
    ],
)
def test_a_gap_is_kept_or_named_and_none_is_invented(command, names, clock, turns, note):
    frames(names, clock)
    found, notes = turns_and_notes()
    assert found == turns and [note in one for one in notes] == [True] * bool(note)


@pytest.mark.parametrize("copy", ["t1 - Copy", "t1 (2)", "Copy of t1", "t1 2", "t1copy"])
def test_a_copy_is_no_frame(command, copy):
    frames("t0 t1 t2", None)
    for ending in ("hdr", "dat"):
        shutil.copyfile(f"t1.{ending}", f"{copy}.{ending}")
    assert turns_and_notes() == ([0, 1, 2], [f"{copy}.hdr is t1.hdr under another name, and was left out."])
