"""No failure passes for success: every file operation of a run fails once, and so does what a run leans on."""

import builtins
import errno
import fcntl
import io
import json
import os
import re
import shutil
import threading
import time
from collections import Counter
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from unittest.mock import Mock

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from helpers import gaussian, lopsided_image, spectra, write_envi

import hyperfringe as hf
from hyperfringe.store import results

NU = np.arange(1000.0, 3000, 20)
SMALL = {"fringes": {"method": "konevskikh"}, "pca": {"enabled": False}}
OPERATIONS = [(io, "open"), *((os, name) for name in ("open", "mkdir", "rename", "replace", "unlink", "rmdir", "link"))]
OPERATIONS += [(os, "scandir"), (os, "listdir"), (builtins, "open")]


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("hyperfringe.report.page.page", lambda result, sample, name: result.attrs["inputs"][0]["name"])
    for name, height in {"old": 0.3, "new": 0.6}.items():
        write_envi(Path(f"{name}.hdr"), spectra(np.ones((2, 2, 1)) * gaussian(NU, 1500, 200, height), NU))


@contextmanager
def failing(number):
    """Fail the given one of the operations in this folder. Yields the list that then holds its name.

    Every array of a store is written alike, so an operation on the first stands for the same on the others.
    """
    repeats, kinds, hit, here, lock = Counter(), set(), [], str(Path.cwd()), threading.Lock()

    def wrapped(name, operation):
        def call(path=".", *arguments, **options):
            if isinstance(path, str | os.PathLike) and os.path.abspath(path).startswith(here):  # noqa: PTH100
                with lock:
                    plain = re.sub(r"[0-9a-f]{32}|tmp\w{8}", "", str(path))
                    repeats[name, plain] += 1
                    kinds.add((name, re.sub(r"(/store|/learnt)/\w+(?=/|$)", r"\1/array", plain), repeats[name, plain]))
                    if len(kinds) > number and not hit:
                        hit.append(f"{name} {path}")
                        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return operation(path, *arguments, **options)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for module, name in OPERATIONS:
            patch.setattr(module, name, wrapped(name, getattr(module, name)))
        yield hit


def run(name):
    return hf.run(f"{name}.hdr", "out/a.zarr", recipe=SMALL, overwrite=True)


def stored():
    """The store's files with their bytes, and the report."""
    found = {file: file.read_bytes() for file in Path("out/a.zarr").rglob("*") if file.is_file()}
    root = json.loads(found.pop(Path("out/a.zarr/zarr.json")))["attributes"]
    return found | root | {"notes": "may speak of resuming"}, Path("out/a.report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("part", [0, *(part for part in (1, 2, 3))])
def test_each_file_operation_may_fail(part):
    run("new")
    new = stored()
    run("old")
    old = stored()
    shutil.copytree("out", "before")
    for number in count(part, 4):
        shutil.rmtree("out")
        shutil.copytree("before", "out")
        try:
            with failing(number) as hit:
                run("new")
        except (hf.HyperfringeError, OSError) as error:  # the command line gives either in one line
            assert stored() == old or (stored()[0] == new[0] and "untouched" not in str(error)), (hit, error)
            if stored() != old or list(Path("out").glob("*.partial/*/ready*")) or number % 9 == 0:
                run("new")
                assert stored() == new and not Path("out/a.zarr.partial").exists(), hit
        else:
            assert stored() == new, hit
        if not hit:
            break
    assert number > 100


@pytest.mark.parametrize("error", [OSError("the share is gone"), PermissionError(errno.EACCES, "Denied", "/mnt/a.h5")])
def test_a_lazy_input_that_fails_late_is_named_and_shows_no_old_result(error):
    run("old")
    before, calls = stored(), count()

    def read(block):
        if next(calls):
            raise error
        return block

    values = da.from_array(hf.open_cube("new.hdr").values).map_blocks(read, meta=np.empty((0, 0, 0), "f4"))
    with pytest.raises(hf.HyperfringeError, match="it was not written, since (a file|/mnt/a.h5) could not be used"):
        hf.run(hf.open_cube("new.hdr").copy(data=values), "out/a.zarr", recipe=SMALL, overwrite=True)
    assert stored() == before


def test_an_empty_ready_file_is_not_believed(monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("hyperfringe.store.workspace._publish", Mock(side_effect=KeyboardInterrupt))
        run("new")
    (next(Path("out").glob("*.partial/*/store")).parent / "ready").touch()
    run("new")
    assert stored()[1] == "new.hdr"


def test_a_disk_without_locks_gets_a_note(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    monkeypatch.setattr(fcntl, "flock", refuse)
    with pytest.warns(hf.HyperfringeWarning, match="has no file locks"):
        run("new")
    assert results.is_ours("out/a.zarr")


def test_names_that_are_no_utf8_serve_everywhere(command, monkeypatch, tmp_path):
    monkeypatch.undo()  # the real report
    folder = Path(tmp_path, os.fsdecode(b"\xb5m"))
    folder.mkdir()
    monkeypatch.chdir(folder)
    cube = spectra(np.ones((2, 2, 1)) * gaussian(NU, 1500, 200), NU)
    names = [write_envi(Path(os.fsdecode(b"\xe9t\xe9%d.hdr" % number)), cube) for number in range(2)]
    output = os.fsdecode(b"\xe9.zarr")
    for arguments in (
        ("run", *names, "-o", output, "--recipe", "tissue", "--set", "fringes.method=konevskikh"),
        ("convert", *names, "-o", "b.zarr", "--background", names[0]),
        ("export", *names, "-o", os.fsdecode(b"\xe9.nc")),
        ("export", output, "-o", "a.csv"),
        ("report", output, "--overwrite"),
        ("info", output),
    ):
        assert not command(*arguments).failed, arguments
    assert hf.open_cube(output).shape[0] == 2 and results.open_store(output)["file"].values[0] == r"\xe9t\xe90.hdr"


def test_a_shorter_series_leaves_no_old_frames(command):
    frames = [write_envi(Path(f"t{number}.hdr"), lopsided_image() + number) for number in range(3)]
    command("export", *frames, "-o", "out/a.hdr")
    assert not command("export", *frames[:2], "-o", "out/a.hdr", "--overwrite").failed
    assert sorted(file.name for file in Path("out").iterdir()) == ["a_t0.dat", "a_t0.hdr", "a_t1.dat", "a_t1.hdr"]
    write_envi(Path("out/a_t7.hdr"), lopsided_image())
    assert "would pass for a frame" in command("export", *frames, "-o", "out/a.hdr", "--overwrite").error
    assert Path("out/a_t7.dat").exists() and not Path("out/a_t2.hdr").exists()


def test_an_ending_never_belies_what_is_written(command):
    run("new")
    before = set(Path().rglob("*"))
    for arguments, message in [
        (("run", "new.hdr", "-o", "a.csv"), "no .csv file"),
        (("convert", "new.hdr", "-o", "a.NC"), "no .nc file"),
        (("report", "out/a.zarr", "-o", "fig.pdf"), "no .pdf file"),
        (("export", "out/a.zarr", "-o", "s3://lab/a.nc"), "only Zarr stores"),
        (("thickness", "new.hdr", "-o", "memory://lab/a.csv"), "only Zarr stores"),
        (("demo", "s3://lab/demo"), "only Zarr stores"),
    ]:
        assert message in command(*arguments).error, arguments
    assert set(Path().rglob("*")) == before


def test_no_band_takes_another_columns_place(scene):
    names = ["lipid_std", "lipid", "cell", "frame", "time_s", "PC1", "pixels", "band cell"]
    bands = {name: [1000 + 50 * number, 1040 + 50 * number] for number, name in enumerate(names)}
    settings = {"fringes.method": "azarfar", "chemogram.bands": bands, "cells.ratios": []}
    result = hf.run(scene["measured"], "a.zarr", recipe="live-cell", settings=settings)
    table, present = pd.read_csv("a.cells.csv"), result["cell_pixels"].values.T > 0
    assert table["frame"].tolist() == np.nonzero(present)[1].tolist() and table["cell"].dtype.kind == "i"
    headings = {name: f"band {name}" for name in names} | {"lipid": "lipid", "band cell": "band band cell"}
    for name, heading in headings.items():
        for ending in ("", "_std"):
            expected = result[f"cell_band_integral{ending}"].sel(band=name).values.T[present]
            np.testing.assert_allclose(table[heading + ending], expected, rtol=1e-5)
    np.testing.assert_allclose(table["PC1"], result["cell_scores"].values[..., 0].T[present], rtol=1e-5)


def test_a_converted_series_opens_without_foreign_warnings(command, recwarn):
    command("convert", "old.hdr", "new.hdr", "-o", "a.zarr")
    command("export", "a.zarr", "-o", "a.nc")
    assert xr.open_zarr("a.zarr")["file"].values.tolist() == ["new.hdr", "old.hdr"]
    assert not [str(item.message) for item in recwarn if item.category is not hf.HyperfringeWarning]


def test_nothing_is_written_after_a_failure_is_reported(monkeypatch):
    """Zarr writes a group's files side by side. One fails here, while the others are slow."""
    write, calls, busy = zarr.storage._local._put, count(), []

    def slowly(path, *arguments, **options):
        if path.parent.name == "wavenumber" and next(calls) == 0:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        busy.append(path)
        try:
            time.sleep(0.2 * ("/store/" in str(path)))
            write(path, *arguments, **options)
        finally:
            busy.remove(path)

    monkeypatch.setattr("zarr.storage._local._put", slowly)
    with pytest.raises(hf.HyperfringeError, match="disk is full"):
        run("new")
    assert not busy
