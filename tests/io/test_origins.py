"""No command writes over a file that a result came from, and a result that has lost a part says so."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from filelock import FileLock
from helpers import spectra, tissue, write_envi

import hyperfringe as hf
from hyperfringe.pipeline.batch.batch import LOCK
from hyperfringe.store.results import add_attributes

NU = np.linspace(900, 3600, 200)
QUICK = ("--recipe", "tissue", "--set", "fringes.method=konevskikh", "--set", "air.enabled=false")
BATCH = ("batch", "a.hdr", "b.hdr", "-o", "out", *QUICK)


def image(path, amount=1.0):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    noise = np.random.default_rng(0).normal(0, 1e-3, (3, 4, NU.size))
    return write_envi(Path(path), spectra(amount * np.linspace(0, 1, 12).reshape(3, 4, 1) * tissue(NU) + noise, NU))


def contents(folder):
    return {file: file.read_bytes() for file in Path(folder).iterdir()}


@pytest.fixture(autouse=True)
def in_an_empty_folder(command, blank_report):
    pass


@pytest.mark.parametrize("change", ["none", "all moved", "input moved", "input copied", "input renamed", "old store"])
def test_export_never_replaces_the_measurement(command, change):
    image("work/raw/map.hdr")
    assert not command("run", "work/raw/map.hdr", "-o", "work/map.zarr", *QUICK).failed
    store, target = "work/map.zarr", Path("work/raw/map.hdr")
    if change == "all moved":
        shutil.copytree("work", "later", copy_function=shutil.copyfile)
        store, target = "later/map.zarr", Path("later/raw/map.hdr")
    elif change in ("input moved", "input copied"):
        shutil.copytree("work/raw", "away", copy_function=shutil.copy2 if "moved" in change else shutil.copyfile)
        shutil.rmtree("work/raw")
        target = Path("away/map.hdr")
    elif change == "input renamed":
        for file in contents("work/raw"):
            file.rename(file.with_stem("monday"))
        target = target.with_stem("monday")
    elif change == "old store":
        del zarr.open_group(store, use_consolidated=False).attrs["input_files"]
        add_attributes(store, {})
    before = contents(target.parent)
    for flags in ((), ("--overwrite",)):
        said = command("export", store, "-o", target, *flags)
        assert "input" in said.error and "--overwrite" not in said.error
    assert contents(target.parent) == before


def test_an_export_that_only_shares_the_inputs_name_can_be_renewed(command):
    command("run", image("raw/map.hdr"), "-o", "map.zarr", *QUICK)
    for _ in range(2):
        assert not command("export", "map.zarr", "-o", "exported/map.hdr", "--overwrite").failed


def test_frames_references_and_the_inputs_of_inputs_are_safe_too(command):
    image("raw/cell_t0.hdr"), image("raw/cell_t1.hdr")
    np.savetxt("reference.csv", np.c_[NU, tissue(NU)], delimiter=",")
    command("convert", "raw", "-o", "raw.zarr")
    command("run", "raw.zarr", "-o", "out.zarr", *QUICK, "--set", "fringes.reference=reference.csv")
    for call in (
        ("export", "out.zarr", "-o", "raw/cell.hdr"),
        ("export", "out.zarr", "-o", "raw/cell_t1.hdr", "--frame", 0),
        ("export", "out.zarr", "-o", "reference.csv", "--variable", "lipid"),
        ("thickness", "out.zarr", "-o", "reference.csv", "--index", 1.5),
        ("convert", "out.zarr", "-o", "raw.zarr"),
    ):
        assert "the input" in command(*call, "--overwrite").error, call


@pytest.mark.slow
def test_a_study_knows_files_of_one_size_and_time_apart_and_renews_what_is_damaged(command):
    image("a.hdr"), image("b.hdr", amount=2)
    for file in Path().glob("?.*"):
        os.utime(file, (1e9, 1e9))
    Path("sheet.csv").write_text("file,treatment\na.hdr,one\nb.hdr,two\n")
    batch = (*BATCH, "--samples", "sheet.csv")
    command(*batch)
    before = xr.open_zarr("out/study.zarr")["mean_spectrum"].values
    assert "the input" in command("export", "out/study.zarr", "-o", "sheet.csv", "--overwrite").error
    for old, new in (("a", "c"), ("b", "a"), ("c", "b")):
        Path(f"{old}.dat").rename(f"{new}.dat")
    assert "unchanged" not in command(*batch).err
    np.testing.assert_allclose(xr.open_zarr("out/study.zarr")["mean_spectrum"], before[::-1], atol=1e-6)

    Path("out/a.zarr/corrected/c/0/0/0/0").unlink()
    for call in (("export", "out/a.zarr", "-o", "a.csv"), ("report", "out/a.zarr", "--overwrite")):
        assert "parts of corrected are missing" in command(*call).error
    with pytest.raises(hf.HyperfringeError, match="parts of corrected are missing"):
        hf.open_cube("out/a.zarr")
    assert command(*batch).err.count("unchanged") == 1 and hf.open_cube("out/a.zarr").notnull().all()
    next(Path("out/study.zarr/mean_spectrum/c").rglob("0/0")).unlink()
    assert not command(*batch).failed and xr.open_zarr("out/study.zarr")["mean_spectrum"].notnull().all()


@pytest.mark.parametrize("name", ["a.hdr", "a.csv", "a.nc", "a.mat", "a.tif", "a.png", "a.pdf", "a.svg", "lipid.csv"])
def test_overwrite_replaces_only_what_hyperfringe_wrote(command, name):
    command("run", image("raw/map.hdr"), "-o", "map.zarr", *QUICK)
    call = ("export", "map.zarr", "-o", name, *["--variable", "lipid"] * name.startswith("lipid"))
    assert not command(*call).failed and not command(*call, "--overwrite").failed
    Path(name).write_bytes(theirs := b"sample,status\r\none,hyper fringe\r\n")
    for flags in ((), ("--overwrite",)):
        assert "never replaced" in (said := command(*call, *flags).error) and "--overwrite" not in said
    assert Path(name).read_bytes() == theirs


@pytest.mark.slow
def test_each_result_of_a_study_knows_the_inputs_of_all(command):
    for number in range(2):  # they are hyperfringe's own files, and still inputs
        command("export", image(f"raw{number}/x.hdr", number + 1), "-o", f"data/s{number}.hdr")
    before = contents("data")
    Path("sheet.csv").write_text("file\ndata/s0.hdr\ndata/s1.hdr\n")
    assert not command("batch", "data/*.hdr", "--samples", "sheet.csv", "-o", "out", *QUICK).failed
    assert "the input" in command("export", "out/s0.zarr", "-o", "data/s1.hdr", "--overwrite").error
    for store in ("out/s0.zarr", "out/study.zarr/samples/s0"):
        assert "the input" in command("export", store, "-o", "sheet.csv", "--overwrite").error
    assert "beside it" in command("export", "out/s0.zarr", "-o", "data/s2.hdr").error
    assert contents("data") == before


def test_a_batch_puts_no_result_where_another_sample_lies(command):
    for number in (1, 2):
        command("convert", image(f"{number}.hdr", number), "-o", f"cubes/{number}.zarr")
    Path("sheet.csv").write_text("file,name\ncubes/1.zarr,2\ncubes/2.zarr,3\n")
    assert "the input" in command("batch", "--samples", "sheet.csv", "-o", "cubes", "--overwrite", *QUICK).error
    assert "recipe" not in xr.open_zarr("cubes/2.zarr").attrs


def test_a_second_batch_on_one_folder_is_refused(command):
    image("a.hdr"), image("b.hdr", 2), Path("out").mkdir()
    with FileLock(Path("out", LOCK)):
        assert "another run is writing it" in command(*BATCH).error


def test_no_export_makes_its_input_read_differently(command):
    image("MAP.hdr").rename("MAP.HDR"), Path("MAP.dat").rename("MAP.IMG")
    command("run", "MAP.HDR", "-o", "map.zarr", *QUICK)
    assert command("export", "map.zarr", "-o", "MAP.hdr").failed
    image("series/t0.hdr"), image("series/t1.hdr", 2), image("one/t0.hdr")
    for folder in ("series", "one"):
        command("run", folder, "-o", f"{folder}.zarr", *QUICK)
        for name in ("corrected.hdr", "corrected.nc"):
            assert "would pass for" in command("export", f"{folder}.zarr", "-o", f"{folder}/{name}").error
    assert not command("export", "series.zarr", "-o", "series/lipid.png").failed
    Path("series/notes.txt").write_text("Monday")
    assert "would pass for" in command("export", "series/*.hdr", "-o", "series/all.hdr").error
    for _ in range(2):  # a table that is not of an image
        call = ("export", "series.zarr", "-o", "a.csv", "--variable", "explained_variance_ratio", "--overwrite")
        assert not command(*call).failed


@pytest.mark.slow
def test_a_compressed_chunk_that_is_cut_short_is_done_again(command):
    image("a.hdr"), image("b.hdr", 2), command(*BATCH)
    chunk = next(file for file in Path("out/a.zarr/mean_spectrum/c").rglob("*") if file.is_file())
    chunk.write_bytes(chunk.read_bytes()[:20])
    assert "damaged" in command("export", "out/a.zarr", "-o", "a.csv").error
    assert command(*BATCH).err.count("unchanged") == 1 and not command("export", "out/a.zarr", "-o", "a.csv").failed


def test_export_repeats_a_verdict_of_check(command):
    ran = command("run", image("map.hdr"), "-o", "map.zarr", *QUICK, "--recipe", "live-cell")
    verdict = next(line for line in ran.out.splitlines() if line.startswith("Verdict")).split(None, 1)[1]
    assert verdict.startswith("Check")
    for name in ("a.csv", "a.png"):
        assert verdict in command("export", "map.zarr", "-o", name).out


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="no device stands in for a full disk")
@pytest.mark.parametrize("ending", ["pdf", "svg", "png"])
def test_a_figure_on_a_full_disk(command, ending):
    command("run", image("map.hdr"), "-o", "map.zarr", *QUICK)
    Path(f".a.{os.getpid()}.partial.{ending}").symlink_to("/dev/full")
    assert "the disk is full" in command("export", "map.zarr", "-o", f"a.{ending}").error
