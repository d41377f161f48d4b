"""Frames that arrive slowly, damaged or out of turn, and watches that are stopped or killed."""

import errno
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import gaussian, spectra, start_command, tissue, wait_for, write_envi
from selenium.webdriver.support.ui import Select

import hyperfringe as hf
from hyperfringe.pipeline.watch import arrivals, ledger, showing
from hyperfringe.pipeline.watch.watch import watch
from hyperfringe.store import workspace
from hyperfringe.store.results import add_attributes

NU = np.linspace(900, 3600, 280)
# With a reference, nothing that is learnt depends on the frames, and a watch must equal a run exactly.
RECIPE = """
input = {interval = 60}
fringes = {method = "konevskikh", silent = [1850, 2700], reference = "reference.csv"}
mask = {enabled = true, peak = 1655, band = [1600, 1700]}
chemogram = {bands = {lipid = [2850, 3000], protein = [1480, 1720]}}
cells = {enabled = true}
"""
LABELLED = "z plot titles = {Wavenumber (cm-1), Absorbance}"
WATCH = ("watch", "beam", "-o", "out.zarr", "--recipe", "recipe.toml")
WRITER = """
import pathlib, sys, time
for source in sys.argv[1:]:
    content = pathlib.Path(source).read_bytes()
    with open(pathlib.Path("beam", pathlib.Path(source).name), "wb", buffering=0) as stream:
        for piece in range(2):
            stream.write(content[piece * len(content) // 2 : (piece + 1) * len(content) // 2])
            time.sleep(1.0 if source.endswith("1.dat") else 0.1)  # once for longer than a file must rest
"""


def frame(number, amount=1.0, ripple=0.0):
    inside, noise = np.zeros((8, 14, 1)), np.random.default_rng(number).normal(0, 0.001, (8, 14, NU.size))
    inside[2:6, 1 + number : 5 + number] = amount
    waves = 0.01 * np.cos(0.03 * NU) + ripple * np.cos(0.11 * NU + 2e-5 * NU**2)
    return spectra(inside * (tissue(NU) + gaussian(NU, 2925, 50, 0.01 * number)) + waves + noise, NU)


def arrive(number, folder="beam", **options):
    return write_envi(Path(folder, f"t{number}.hdr"), frame(number, **options))


@pytest.fixture(autouse=True)
def beamline(command, blank_report, monkeypatch):
    for name in ("beam", "source"):
        Path(name).mkdir()
    np.savetxt("reference.csv", np.c_[NU, tissue(NU)], delimiter=",")
    Path("recipe.toml").write_text(RECIPE)
    for name, seconds in {"SETTLED": 0.1, "RETRY": 0.1, "PATIENCE_IF_OVERTAKEN": 0.3}.items():
        monkeypatch.setattr(arrivals, name, seconds)


@contextmanager
def watching(recipe="recipe.toml", **options):
    stop = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(watch, "beam", "out.zarr", stop, recipe, **options)
        try:
            yield lambda condition: wait_for(lambda: running.done() or condition())
        finally:
            stop.set()
        running.result()


def shows(words):
    return lambda: Path("out.report.html").exists() and words in Path("out.report.html").read_text(encoding="utf-8")


def assert_as_a_run(inputs="beam", tolerance=0):
    expected = hf.run(inputs, "run.zarr", recipe="recipe.toml", overwrite=True)
    found, errors = xr.open_zarr("out.zarr").load(), [name for name in expected if "error" in name]
    xr.testing.assert_allclose(found.drop_vars(errors), expected.drop_vars(errors).load(), rtol=0, atol=tolerance)
    # The errors are learnt from the first frames alone.
    assert np.nanmedian(found["band_integral_error"] / expected["band_integral_error"]) == pytest.approx(1, abs=0.4)
    for key in ("good", "advice"):
        assert found.attrs["verdict"][key] == expected.attrs["verdict"][key]
    ours, theirs = (pd.read_csv(f"{name}.cells.csv") for name in ("out", "run"))
    assert list(ours) == list(theirs)
    pd.testing.assert_frame_equal(*(table.filter(regex="(?<!_error)$") for table in (ours, theirs)), atol=1e-6)
    assert not Path("out.zarr.partial").exists()


def written(store="out.zarr"):
    return [file.stat().st_mtime_ns for file in sorted(Path(store).glob("corrected/c/*/0/0/0"))]


@pytest.mark.slow
def test_the_page_follows_each_frame_keeps_its_choices_and_says_when_the_watch_is_dead(pages):
    def text_of(name):
        return pages.script("return document.getElementById(arguments[0])?.textContent", name)

    with watching() as until:
        arrive(0)
        until(shows("The last is t0.hdr"))
        browser = pages.visit(Path("out.report.html").resolve())
        Select(browser.find_element("id", "left")).select_by_visible_text("protein")
        pages.drag("left", (3.5, 2.5))
        pages.script("window.isTheFirst = true")
        time.sleep(8)
        assert pages.script("return window.isTheFirst") and not text_of("trouble")
        arrive(1)
        pages.until(lambda: text_of("when") == "Frame 1, 1 min", 30)
        assert text_of("where").startswith("Row 2, column 3.") and text_of("left-title") == "protein"
        pages.assert_quiet()
        live = pd.read_csv("out.cells.csv")
        shutil.copytree(".", "../died", ignore=shutil.ignore_patterns("*.new"), dirs_exist_ok=True)
        Path("beam").rename("moved")
        pages.until(lambda: "is gone" in (text_of("trouble") or ""), 30)
        Path("moved").rename("beam")
        pages.until(lambda: text_of("trouble") == "", 30)
    pages.until(lambda: text_of("status") is None, 30)  # the finished report, which is blank here
    assert_as_a_run()
    pd.testing.assert_frame_equal(live, pd.read_csv("out.cells.csv")[list(live)])
    pages.visit(Path("../died/out.report.html").resolve())
    pages.until(lambda: "has stopped" in text_of("trouble"), 30)
    assert browser.find_element("id", "verdict").get_attribute("class").startswith("check")


@pytest.mark.slow
def test_stopping_and_starting_loses_and_repeats_nothing(command):
    for number in (0, 2, 3):
        arrive(number)
    assert not command(*WATCH, "--frames", 2).failed
    first = written()
    assert not command(*WATCH, "--frames", 2).failed and written() == first and not Path("out.zarr.partial").exists()
    arrive(1)  # out of turn
    shutil.move("beam/t0.hdr", "source"), shutil.move("beam/t0.dat", "source")
    said = command(*WATCH, "--frames", 4)
    assert "Learning" not in said.err and said.err.count("Frame ") == 2 and written()[::2] == first
    shutil.move("source/t0.hdr", "beam"), shutil.move("source/t0.dat", "beam")
    assert_as_a_run()
    assert "holds a finished result" in command(*WATCH, "--frames", 4, "--set", "cells.min_pixels=4").error


@pytest.mark.slow
def test_what_is_damaged_or_foreign_is_passed_over_and_taken_once_mended(command):
    for number in range(4):
        arrive(number)
    Path("beam/t1.dat").write_bytes(b"cut")
    write_envi(Path("beam/t1b.hdr"), frame(0)[:5])
    Path("beam/notes.txt").write_text("The beam was down at noon.")
    said = command(*WATCH, "--frames", 3)
    assert not said.failed and "t1.dat holds 3" in said.err and "different shapes" in said.err
    result = xr.open_zarr("out.zarr")
    assert result["file"].values.tolist() == ["t0.hdr", "t2.hdr", "t3.hdr"] and len(result.attrs["notes"]) >= 2
    assert result["time"].values.tolist() == [0, 120, 180]
    arrive(1)
    assert not command(*WATCH, "--frames", 4).failed
    assert_as_a_run("beam/t?.hdr")


@pytest.mark.slow
def test_a_new_experiment_in_the_same_folder_is_not_mixed_with_the_old(command):
    arrive(0), arrive(1)
    command(*WATCH, "--frames", 2)
    first = written()
    for file in Path("beam").iterdir():
        file.unlink()
    arrive(0, amount=2)
    assert "a new experiment" in command(*WATCH, "--frames", 3).error and written() == first
    arrive(1, amount=2)
    assert not command(*WATCH, "--frames", 2, "--overwrite").failed
    assert_as_a_run()


@pytest.mark.slow
def test_a_preview_gives_way_to_the_frames(command):
    write_envi(Path("beam/preview.hdr"), frame(0)[:7])
    command(*WATCH, "--frames", 1)
    arrive(0), arrive(1)
    assert "gives way" in command(*WATCH, "--frames", 2).err
    assert xr.open_zarr("out.zarr")["file"].values.tolist() == ["t0.hdr", "t1.hdr"]


@pytest.mark.slow
def test_a_file_that_is_sized_first_or_that_changes_is_not_kept_half_written():
    arrive(0)
    whole = arrive(1, "source").with_suffix(".dat").read_bytes()
    with watching() as until:
        until(shows("The last is t0.hdr"))
        shutil.copy("source/t1.hdr", "beam")
        Path("beam/t1.dat").write_bytes(whole[: len(whole) // 8 * 4].ljust(len(whole), b"\0"))
        arrive(0, amount=0.5)  # the frame that was learnt from
        before = Path("out.cells.csv").read_text()
        until(lambda: Path("out.cells.csv").read_text() != before)
        assert len(pd.read_csv("out.cells.csv")) == 1
        Path("beam/t1.dat").write_bytes(whole)
        until(shows("The last is t1.hdr"))
    assert_as_a_run()


@pytest.mark.slow
def test_empty_frames_are_corrected_anew_when_the_first_cell_comes():
    Path("recipe.toml").write_text(RECIPE.replace(', reference = "reference.csv"', ""))
    arrive(0, amount=0)
    with watching() as until:
        until(shows("The last is t0.hdr"))
        arrive(1)
        until(shows("The last is t1.hdr"))
    result, alone = xr.open_zarr("out.zarr"), hf.run("beam/t1.hdr", "one.zarr", recipe="recipe.toml")
    assert result.attrs["mask_pixels"] == [0, 16]
    np.testing.assert_array_equal(result["corrected"][1], alone["corrected"][0])


@pytest.mark.slow
def test_a_frame_that_stops_fitting_is_named(command):
    arrive(0)
    command(*WATCH, "--frames", 1)
    arrive(1), arrive(2, ripple=0.05)
    said = command(*WATCH, "--frames", 3)
    assert "t2.hdr no longer fits" in said.err and "t1.hdr no longer" not in said.err
    assert "Check. Later frames do not fit" in said.out and "frame 2." in said.out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "step"),
    [(ledger.files, "write"), (showing, "_link"), (workspace, "_swap"), (workspace.files, "move_file")],
)
def test_a_kill_at_any_step_loses_nothing(command, module, step):
    arrive(0), arrive(1)
    command(*WATCH, "--frames", 1)
    with pytest.MonkeyPatch.context() as patch:
        real = getattr(module, step)

        def dying(*arguments):
            if step != "write" or str(arguments[0]).endswith(ledger.FILE):
                raise SystemExit(9)
            real(*arguments)

        patch.setattr(module, step, dying)
        assert command(*WATCH, "--frames", 2).failed
    assert xr.open_zarr("out.zarr")["corrected"].notnull().all()  # the earlier store, or already the new one
    arrive(2)
    assert not command(*WATCH, "--frames", 3).failed
    assert_as_a_run()


def test_mistakes_are_named(command):
    assert "it is no folder" in command("watch", "nowhere", "-o", "out.zarr").error
    assert "lies inside" in command("watch", "beam", "-o", "beam/out.zarr").error
    assert "frames: 0" in command(*WATCH, "--frames", 0).error
    (stop := threading.Event()).set()
    with pytest.raises(hf.HyperfringeError, match="no frame of it could be read"):
        watch("beam", "out.zarr", stop)
    assert not list(Path().glob("out*"))


@pytest.mark.slow
def test_with_a_slow_writer_a_kill_and_ctrl_c():
    for number in range(4):
        arrive(number, "source")
    order = ["t0.dat", "t0.hdr", "t1.hdr", "t1.dat", "t2.dat", "t2.hdr", "t3.hdr", "t3.dat"]
    for files, how in ((order[:5], signal.SIGKILL), (order[5:], signal.SIGINT)):
        with start_command(*WATCH) as process:
            while "Watching" not in (line := process.stderr.readline()):
                assert line
            subprocess.run([sys.executable, "-c", WRITER, *(f"source/{name}" for name in files)], check=True)
            wait_for(shows("The last is t1.hdr" if how == signal.SIGKILL else "4 frames so far"), process)
            process.send_signal(how)
            said = process.communicate()[1]
    assert process.returncode == 0 and "Learning" not in said and said.count("Frame ") == 2 and "over" not in said
    assert_as_a_run(tolerance=1e-4)  # the chunks differ, and with them the order of sums


@pytest.mark.slow
def test_cells_in_a_channel_are_within_a_few_percent_of_a_run(command):
    scene = hf.simulate.live_cell(shape=(32, 32), frames=3)["measured"]
    for count in (1, 3):
        for number in range(count):
            if not Path(f"beam/t{number}.hdr").exists():
                write_envi(Path(f"beam/t{number}.hdr"), scene[number])
        assert "Good" in command("watch", "beam", "-o", "out.zarr", "--frames", count).out
    ours, theirs = (one["cell_band_integral"] for one in (xr.open_zarr("out.zarr"), hf.run("beam", "run.zarr")))
    np.testing.assert_allclose(ours, theirs, rtol=0.05)
    np.testing.assert_allclose(ours / ours[0], theirs / theirs[0], rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("archived", [False, True])
def test_a_watch_begun_by_another_version_goes_on_by_learning_anew(command, monkeypatch, archived):
    arrive(0), arrive(1)
    with monkeypatch.context() as earlier:
        earlier.setattr("hyperfringe.store.learnt.__version__", "0.1.0")
        command(*WATCH, "--frames", 2)
    stored = {key: value for key, value in xr.open_zarr("out.zarr").attrs["watch"].items() if key != "source"}
    del stored["recipe"]["denoise"], stored["recipe"]["input"]["binning"]  # as the first release had it
    add_attributes("out.zarr", {"watch": stored | {"job": "named otherwise"}})
    before = xr.open_zarr("out.zarr")["corrected"].values
    for file in Path("beam").glob("t0.*") if archived else ():
        file.unlink()
    arrive(2)
    assert not command(*WATCH, "--frames", 3).failed
    result = xr.open_zarr("out.zarr")
    assert result["time"].values.tolist() == [0, 60, 120]
    np.testing.assert_array_equal(result["corrected"][:2], before)
    notes = " ".join(result.attrs["notes"])
    assert "learnt anew" in notes and ("t0.hdr: still corrected the earlier way" in notes) == archived


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "later", "is_dated"), [("t", "treated_", False), ("scan_00", "scan_10", True), ("exp1_t", "exp2_t", True)]
)
def test_another_experiment_under_other_names_is_refused(command, first, later, is_dated):
    def put(name, number, day):
        stamp = f"\nacquisition time = 2026-03-{day}T10:0{number}:00" * is_dated
        write_envi(Path("beam", f"{name}{number}.hdr"), frame(number, day / 10), extra=LABELLED + stamp)

    put(first, 0, 10), put(first, 1, 10)
    assert not command(*WATCH, "--frames", 2).failed
    put(later, 0, 12), put(later, 1, 12)
    assert "a new experiment" in command(*WATCH, "--frames", 4).error
    assert list(files_and_times()) == [f"{first}0.hdr", f"{first}1.hdr"]


def files_and_times():
    result = xr.open_zarr("out.zarr")
    return dict(zip(result["file"].values.tolist(), result["time"].values.tolist(), strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("rows", [8, 6])
def test_another_experiment_under_the_same_names_is_refused_and_a_copy_is_not(command, rows):
    for number in range(3):
        arrive(number)
    command(*WATCH, "--frames", 3)
    before, page = xr.open_zarr("out.zarr").load(), Path("out.cells.csv").read_bytes()
    Path("beam").rename("first")
    Path("beam").mkdir()
    for number in range(3):
        write_envi(Path(f"beam/t{number}.hdr"), frame(number, amount=2)[:rows])
    assert "a new experiment" in command(*WATCH, "--frames", 3).error
    assert xr.open_zarr("out.zarr").identical(before) and Path("out.cells.csv").read_bytes() == page
    shutil.copytree("first", "beam", copy_function=shutil.copyfile, dirs_exist_ok=True)
    assert not command(*WATCH, "--frames", 3).failed
    xr.testing.assert_equal(xr.open_zarr("out.zarr"), before)


@pytest.mark.slow
def test_an_overwrite_that_was_killed_keeps_its_archived_frames(command):
    arrive(0), arrive(1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(showing, "finish", lambda *_: sys.exit(9))
        assert command(*WATCH, "--frames", 2, "--overwrite").failed
    shutil.move("beam/t0.hdr", "source"), shutil.move("beam/t0.dat", "source")
    arrive(2)
    assert not command(*WATCH, "--frames", 3, "--overwrite").failed
    assert files_and_times() == {"t0.hdr": 0, "t1.hdr": 60, "t2.hdr": 120}
    assert "the input" in command("export", "out.zarr", "-o", "beam/t1.hdr", "--frame", 0, "--overwrite").error


@pytest.mark.slow
def test_a_watch_that_fails_leaves_the_earlier_report_and_table(command):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    arrive(0)
    command(*WATCH, "--frames", 1)
    before = {file: file.read_bytes() for file in Path().glob("out.*.*")}
    arrive(0, amount=2)
    with pytest.MonkeyPatch.context() as patch, pytest.raises(hf.HyperfringeError, match="disk is full.*untouched"):
        patch.setattr(showing, "_joined", full)
        with watching(overwrite=True) as until:
            until(shows("The last is t0.hdr"))
    assert len(before) == 3 and {file: file.read_bytes() for file in before} == before


@pytest.mark.slow
@pytest.mark.parametrize(("name", "how"), [("t0b", shutil.move), ("t9", shutil.move), ("t1 - Copy", shutil.copyfile)])
def test_a_frame_that_is_renamed_or_copied_counts_once(name, how):
    arrive(0), arrive(1)
    with watching() as until:
        until(shows("2 frames so far"))
        for ending in ("dat", "hdr"):
            how(f"beam/t1.{ending}", f"beam/{name}.{ending}")
        arrive(2)
        until(lambda: shows("The last is t2.hdr")() and shows("under another name")())
    assert files_and_times() == {"t0.hdr": 0, "t1.hdr": 60, "t2.hdr": 120}


@pytest.mark.slow
def test_a_frame_that_is_rewritten_with_another_size_goes(command):
    for number in range(3):
        arrive(number)
    command(*WATCH, "--frames", 3)
    write_envi(Path("beam/t1.hdr"), frame(1)[:5])
    arrive(3)
    assert "passed over" in command(*WATCH, "--frames", 3).err
    assert files_and_times() == {"t0.hdr": 0, "t2.hdr": 120, "t3.hdr": 180}
