"""Runs that are killed, disks that fill, and outputs that must not be touched. The processes are real."""

import os
import resource
import shutil
import signal
import subprocess
import sys
import threading
from collections import namedtuple
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import SMALL_CHUNKS, assert_same_result, chunk_files, start_command, wait_for, write_envi

import hyperfringe as hf
from hyperfringe.store import files, results, workspace
from hyperfringe.store.locations import fingerprint

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals and limits")]
QUICK = {"fringes.method": "azarfar"}
RUN = ("run", "in.hdr", "-o", "out.zarr", "--set", "fringes.method=azarfar")


@pytest.fixture(autouse=True)
def image(scene, tmp_path, monkeypatch, blank_report):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("hyperfringe.cube.axes.CHUNK_VALUES", SMALL_CHUNKS)
    return write_envi(tmp_path / "in.hdr", scene["measured"][0])


def interrupted(how, *more):
    process = start_command(*RUN, *more, slow=True)
    wait_for(lambda: len(chunk_files("out.zarr.partial")) >= 3, process)
    process.send_signal(how)
    return process.communicate(timeout=60)[1], process.returncode


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_run_never_opens_and_resumes(command, how):
    said, code = interrupted(how)
    assert code and "Traceback" not in said and ("Repeat the command" in said) == (how == signal.SIGINT)
    for left in ("out.zarr", "out.zarr.partial", *Path("out.zarr.partial").glob("*/store")):
        with pytest.raises((hf.HyperfringeError, OSError)):
            hf.open_cube(left)
        with pytest.raises(OSError):
            xr.open_zarr(left)
    done = {file.parts[-4:]: file.stat().st_mtime_ns for file in chunk_files("out.zarr.partial")}
    assert "was resumed" in command(*RUN).err and not Path("out.zarr.partial").exists()
    after = {file.parts[-4:]: file.stat().st_mtime_ns for file in chunk_files("out.zarr")}
    assert len(done) < len(after) and sum(after[key] != time for key, time in done.items()) <= os.cpu_count()
    assert_same_result("out.zarr", hf.run("in.hdr", "whole.zarr", settings=QUICK))


class Killed(BaseException):
    pass


def die_at(patch, name, call, module=workspace):
    """Stop at the given call of one of the workspace's steps, as a kill would."""
    step, calls = getattr(module, name), []

    def dying(*arguments):
        calls.append(arguments)
        if len(calls) >= call:
            raise Killed
        return step(*arguments)

    patch.setattr(module, name, dying)


@pytest.mark.parametrize(("step", "call"), [("_publish", 1), ("move_store", 1), ("move_store", 2), ("move_file", 1)])
def test_a_kill_while_results_are_swapped_loses_neither(monkeypatch, step, call):
    hf.run("in.hdr", "out.zarr", settings={"fringes.method": "konevskikh"})
    with monkeypatch.context() as patch, pytest.raises(Killed):
        die_at(patch, step, call, workspace if step == "_publish" else files)
        hf.run("in.hdr", "out.zarr", settings=QUICK, overwrite=True)
    whole = [
        xr.open_zarr(root.parent).attrs["method"]
        for root in Path().glob("**/zarr.json")
        if root.parent.name in ("out.zarr", "previous", "store")
    ]
    assert sorted(whole) == ["azarfar", "konevskikh"]
    hf.run("in.hdr", "out.zarr", settings=QUICK, overwrite=True)
    assert_same_result("out.zarr", hf.run("in.hdr", "whole.zarr", settings=QUICK))
    assert not Path("out.zarr.partial").exists()


@pytest.mark.parametrize("change", ["input", "recipe", "torn chunk"])
def test_old_chunks_are_never_mixed_with_new(scene, monkeypatch, change):
    with monkeypatch.context() as patch, pytest.raises(Killed):
        die_at(patch, "finish", 1, results)
        hf.run("in.hdr", "out.zarr", settings=QUICK)
    settings = QUICK | ({"fringes.passes": 1} if change == "recipe" else {})
    if change == "input":
        write_envi(Path("in.hdr"), scene["measured"][1])
    chunk_files("out.zarr.partial")[0].write_bytes(b"torn")
    with pytest.warns(
        hf.HyperfringeWarning, match="was resumed" if change == "torn chunk" else "discarded, not resumed"
    ):
        hf.run("in.hdr", "out.zarr", settings=settings)
    assert_same_result("out.zarr", hf.run("in.hdr", "whole.zarr", settings=settings))


def test_an_input_that_changes_during_the_run_is_noticed():
    process = start_command(*RUN, slow=True)
    wait_for(lambda: chunk_files("out.zarr.partial"), process)
    os.utime("in.dat")
    assert "changed during the run" in process.communicate(timeout=60)[1] and not Path("out.zarr").exists()


def test_two_runs_on_one_output_are_refused(command):
    process = start_command(*RUN, slow=True)
    wait_for(lambda: chunk_files("out.zarr.partial"), process)
    assert "another run is writing" in command(*RUN, "--overwrite").error
    process.communicate(timeout=60)
    assert process.returncode == 0 and np.isfinite(xr.open_zarr("out.zarr")["corrected"]).all()


def test_a_failed_write_spares_the_input_and_the_earlier_result(command):
    command(*RUN)
    before = fingerprint(["out.zarr", "in.dat", "in.hdr"])
    process = start_command(
        *RUN, "--overwrite", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (30_000,) * 2)
    )
    said = process.communicate(timeout=120)[1]
    assert process.returncode and "the disk is full" in said and "Traceback" not in said
    assert fingerprint(["out.zarr", "in.dat", "in.hdr"]) == before


@pytest.fixture
def small_disk(tmp_path):
    (tmp_path / "disk").mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=40m", "tmpfs", "disk"], capture_output=True).returncode:
        pytest.skip("mounting a small disk needs root")
    yield Path("disk")
    subprocess.run(["umount", "--lazy", tmp_path / "disk"], check=True)


def test_a_disk_that_is_full_fills_or_is_read_only(command, small_disk):
    run = (*RUN[:3], "disk/out.zarr", *RUN[4:], "--overwrite")
    assert not command(*run).failed
    before, filler = fingerprint(["disk/out.zarr"]), small_disk / "filler"
    process = start_command(*run, slow=True)
    wait_for(lambda: chunk_files("disk/out.zarr.partial"), process)
    subprocess.run(["dd", "if=/dev/zero", f"of={filler}", "bs=64k"], capture_output=True)
    said = process.communicate(timeout=60)[1]
    assert "the disk is full" in said and "Traceback" not in said
    os.truncate(filler, filler.stat().st_size - 200_000)
    assert "MB are free" in command(*run).error
    filler.unlink()
    subprocess.run(["mount", "-o", "remount,ro", small_disk], check=True)
    assert "cannot be written (Read-only file system)" in command(*run).error
    assert fingerprint(["disk/out.zarr"]) == before


def test_too_little_space_is_reported_before_any_work(command, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: namedtuple("Usage", "free")(10**6))
    assert "only 1 MB are free" in command(*RUN).error and not list(Path().glob("out*"))


def test_outputs_that_would_cost_something_are_refused(command):
    command("convert", "in.hdr", "-o", "cube.zarr")
    Path("theirs.zarr").mkdir()
    Path("theirs.zarr/thesis").write_text("years")
    Path("link.zarr").symlink_to("cube.zarr")
    before = fingerprint(["."])
    for source, output, message in [
        ("cube.zarr", "cube.zarr", "is, or lies inside, the input"),
        ("cube.zarr", "link.zarr", "is, or lies inside, the input"),
        ("cube.zarr", "cube.zarr/inner.zarr", "is, or lies inside, the input"),
        ("in.hdr", "in.dat", "is, or lies inside, the input"),
        ("in.hdr", ".", "holds the input"),
        ("in.hdr", "theirs.zarr", "not a hyperfringe store"),
        ("in.hdr", "theirs.zarr/thesis", "not a hyperfringe store"),
        ("in.hdr", "new.csv", "is a Zarr store, and no .csv file"),
        ("in.hdr", "theirs.zarr/thesis/out.zarr", "cannot be written"),
    ]:
        assert message in command("run", source, "-o", output, "--overwrite").error, output
    with pytest.raises(hf.HyperfringeError, match="the input"):
        hf.run(hf.open_cube("cube.zarr"), "cube.zarr", overwrite=True)
    assert fingerprint(["."]) == before


def test_limits_are_refused_at_once():
    endless = xr.DataArray(np.zeros(200_000), {"wavenumber": np.arange(200_000.0)})
    with pytest.raises(hf.HyperfringeError, match="past the limit of 131072"):
        hf.run(endless, "out.zarr")


def test_urls_serve_as_input_and_output(command):
    name = f"memory://{threading.get_ident()}"
    assert not command("convert", "in.hdr", "-o", f"{name}/in.zarr").failed
    hf.run(f"{name}/in.zarr", f"{name}/out.zarr", settings={"fringes.method": "konevskikh"})
    with pytest.raises(hf.HyperfringeError, match="finished result"):
        hf.run(f"{name}/in.zarr", f"{name}/out.zarr", settings=QUICK)
    hf.run(f"{name}/in.zarr", f"{name}/out.zarr", settings=QUICK, overwrite=True)
    assert_same_result(f"{name}/out.zarr", hf.run("in.hdr", "whole.zarr", settings=QUICK))


def test_help_imports_nothing_heavy():
    said = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "hyperfringe", "--help"], capture_output=True, text=True
    )
    imported = {line.rsplit("|", 1)[-1].strip().split(".")[0] for line in said.stderr.splitlines()}
    assert "Usage" in said.stdout and "typer" in imported and not imported & {"numba", "dask", "xarray", "numpy"}
