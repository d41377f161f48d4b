"""dask.distributed, with real processes on loopback."""

import os
import pickle
import pydoc
import runpy
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cloudpickle
import dask
import distributed
import numpy as np
import psutil
import pytest
import writers
import xarray as xr
from helpers import SMALL_CHUNKS, assert_same_result, chunk_files, start_command, wait_for, write_envi
from threadpoolctl import threadpool_info

import hyperfringe as hf
from hyperfringe.cube import Kernel, sample_spectra
from hyperfringe.cube.blas import one_blas_thread
from hyperfringe.io.parsing.measurement import lazy_values
from hyperfringe.pipeline import arrays, tasks

pytestmark = pytest.mark.slow
QUICK = {"fringes.method": "azarfar"}


@pytest.fixture(autouse=True)
def frames(scene, tmp_path, monkeypatch, blank_report):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("hyperfringe.cube.axes.CHUNK_VALUES", SMALL_CHUNKS)
    return [write_envi(tmp_path / f"t{number}.hdr", frame) for number, frame in enumerate(scene["measured"][:2])]


@pytest.fixture(scope="module")
def scheduler_file(tmp_path_factory):
    """A scheduler and two workers, started as a facility would, in a folder of their own."""
    folder = tmp_path_factory.mktemp("cluster")
    shared = ["--scheduler-file", folder / "scheduler.json", "--host", "127.0.0.1", "--no-dashboard"]
    shared += ["--dashboard-address", "127.0.0.1:0"]
    roles = [["scheduler", "--port", "0"], *[["worker", "--nthreads", "1", "--no-nanny"]] * 2]
    started = [
        subprocess.Popen([sys.executable, "-m", "dask", *role, *shared], cwd=folder, stderr=subprocess.DEVNULL)
        for role in roles
    ]
    try:
        with distributed.Client(scheduler_file=folder / "scheduler.json", timeout=90) as client:
            client.wait_for_workers(2, timeout=90)
        yield folder / "scheduler.json"
    finally:
        for process in started:
            process.kill()
            process.wait()


@pytest.fixture
def client(scheduler_file):
    with distributed.Client(scheduler_file=scheduler_file) as connected:
        yield connected


def test_threads_processes_and_a_scheduler_agree_even_if_a_worker_dies(scheduler_file):
    expected = hf.run("t0.hdr", "threads.zarr", settings=QUICK)
    hf.run("t0.hdr", "joined.zarr", settings=QUICK, scheduler=scheduler_file)
    assert_same_result("joined.zarr", expected)

    process = start_command("run", "t0.hdr", "-o", "local.zarr", "--workers", 2, "--set", "fringes.method=azarfar")
    wait_for(Path("local.zarr.partial").exists, process)
    family = psutil.Process(process.pid).children(recursive=True)
    listening = [
        c for member in (psutil.Process(process.pid), *family) for c in member.net_connections() if c.status == "LISTEN"
    ]
    worker = next(child for child in family if "spawn_main" in " ".join(child.cmdline()))
    wait_for(lambda: len(chunk_files("local.zarr.partial")) > 2, process)
    worker.kill()
    assert len(chunk_files("local.zarr.partial")) < len(chunk_files("threads.zarr"))
    assert listening and {connection.laddr.ip for connection in listening} == {"127.0.0.1"}
    said = process.communicate(timeout=180)[1]
    assert process.returncode == 0 and "Traceback" not in said and "Warning" not in said, said
    assert_same_result("local.zarr", expected)


@pytest.mark.parametrize("kind", ["channel", "layer", "shaped"])
def test_all_that_the_default_learns_reaches_the_workers(scene, scheduler_file, monkeypatch, kind):
    monkeypatch.setattr("hyperfringe.cube.axes.CHUNK_VALUES", 16 * SMALL_CHUNKS)
    section = hf.simulate.tissue_section(shape=(16, 16), air=0.03)
    cube = {"channel": scene, "layer": section, "shaped": hf.simulate.dried_cells(shape=(16, 16), air=0.03)}[kind]
    cube = cube["measured"][:1]
    settings = {"pca.derivative": 2, "pca.normalize": "vector"}
    expected = hf.run(cube, "threads.zarr", settings=settings)
    assert expected.attrs["fringe_model"] == kind and (kind == "channel" or "vapour" in expected)
    hf.run(cube, "joined.zarr", settings=settings, scheduler=scheduler_file)
    assert_same_result("joined.zarr", expected)


@pytest.mark.parametrize("during", ["hyperfringe.pipeline.run.learn", "hyperfringe.pipeline.run.fill"])
def test_a_run_ends_and_unlocks_when_its_last_worker_is_gone(monkeypatch, capsys, during):
    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "n_workers": 1, "protocol": "tcp"}
    with distributed.LocalCluster(**local) as cluster, distributed.Client(cluster) as connected:
        theirs, step = connected.submit(abs, -1, workers="absent"), pydoc.locate(during)

        def without_workers(*arguments):
            cluster.sync(cluster.workers[0].close)
            return step(*arguments)

        with monkeypatch.context() as patch, dask.config.set({"hyperfringe.worker-wait": 1}):
            patch.setitem(sys.modules["hyperfringe.pipeline.run"].__dict__, step.__name__, without_workers)
            with pytest.raises(hf.HyperfringeError, match="last worker is gone, and none joined within 1 s"):
                hf.run("t0.hdr", "out.zarr", settings=QUICK)
        assert "no worker left. Waiting up to 1 s" in capsys.readouterr().err
        assert theirs.status == "pending"
    assert np.isfinite(hf.run("t0.hdr", "out.zarr", settings=QUICK)["corrected"]).all()


def test_an_active_client_is_used_and_sends_no_spectra(client, scene, monkeypatch):
    monkeypatch.setattr("hyperfringe.cube.axes.CHUNK_VALUES", 4 * SMALL_CHUNKS)
    big = xr.concat([scene["measured"][0]] * 6, "y")
    writers.write_fsm(Path("a.fsm"), big)  # a format that is read whole
    graphs, send = [], client.get
    monkeypatch.setattr(
        client, "get", lambda graph, *more, **options: graphs.append(graph) or send(graph, *more, **options)
    )
    hf.run("a.fsm", "out.zarr", settings=QUICK)

    assert len(graphs) >= 4 and max(len(cloudpickle.dumps(graph)) for graph in graphs) < big.nbytes / 3
    assert client.status == "running"


def test_lazy_stages_run_on_workers(client, scene):
    lazy = hf.remove_fringes(hf.open_cube("t0.hdr"), method="azarfar")["corrected"].compute()
    np.testing.assert_array_equal(lazy, hf.remove_fringes(scene["measured"][0], method="azarfar")["corrected"])


def test_another_version_on_a_worker_is_reported_before_work(client):
    worker = next(iter(client.nthreads()))
    client.run(lambda: setattr(__import__("hyperfringe"), "__version__", "0.0"), workers=[worker])
    try:
        with pytest.raises(hf.HyperfringeError, match=f"Worker {worker} runs hyperfringe 0.0"):
            hf.run("t0.hdr", "out.zarr")
    finally:
        client.run(lambda version=hf.__version__: setattr(__import__("hyperfringe"), "__version__", version))
    assert not list(Path().glob("out*"))


def test_paths_that_workers_cannot_see_are_reported_before_work(scheduler_file, command):
    """This process's memory is a place that no other can see."""
    command("convert", "t0.hdr", "-o", "memory://private/in.zarr")
    assert (
        "cannot see the input"
        in command("run", "memory://private/in.zarr", "-o", "a.zarr", "--scheduler", scheduler_file).error
    )
    assert (
        "cannot see the output"
        in command("run", "t0.hdr", "-o", "memory://private/b.zarr", "--scheduler", scheduler_file).error
    )


@pytest.mark.parametrize("kind", ["closed", "silent"])
def test_a_scheduler_that_does_not_answer(command, monkeypatch, kind):
    monkeypatch.setattr("hyperfringe.pipeline.cluster.ANSWER_SECONDS", 1)
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if kind == "silent":
            port.listen()
        address = f"tcp://127.0.0.1:{port.getsockname()[1]}"
        assert f"{address} does not answer" in command("run", "t0.hdr", "-o", "out.zarr", "--scheduler", address).error
    assert "is not there" in command("run", "t0.hdr", "-o", "out.zarr", "--scheduler", "gone.json").error


def test_each_chunk_is_read_and_corrected_once(scene, monkeypatch):
    cube, reads = xr.concat([scene["measured"]] * 2, "y").drop_vars("y"), []
    values = lazy_values(
        lambda part: reads.append(repr(part)) or cube.values[part], cube.dims[:-1], cube.shape, "counted"
    )
    chunks, corrections, write = values.npartitions, [], arrays._write_chunk
    monkeypatch.setattr(arrays, "_write_chunk", lambda *given: corrections.append(given[1]) or write(*given))
    hf.run(cube.copy(data=values), "out.zarr", settings=QUICK)
    assert len(corrections) == len(set(corrections)) == chunks
    assert max(map(reads.count, reads)) <= 2  # once more, for some, to draw the sample


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
@pytest.mark.parametrize("mode", ["threads", "cluster"])
def test_progress_shows_on_a_terminal(scheduler_file, mode):
    screen, terminal = os.openpty()
    call = [sys.executable, "-m", "hyperfringe", "run", "t0.hdr", "-o", "out.zarr", "--set", "fringes.method=azarfar"]
    call += ["--scheduler", scheduler_file] if mode == "cluster" else []
    process = subprocess.Popen(call, stderr=terminal, stdout=subprocess.DEVNULL, env=os.environ | {"TERM": "xterm"})
    os.close(terminal)
    shown = b""
    with open(screen, "rb", buffering=0) as stream, pytest.raises(OSError):  # noqa: PTH123 (a descriptor)
        while True:
            shown += stream.read(4096)
    assert process.wait() == 0 and b"Correcting" in shown and b"1/1" in shown


def test_the_graph_for_a_terabyte(monkeypatch):
    monkeypatch.undo()
    shape = (920, 512, 512, 1037)
    cube = xr.DataArray(
        lazy_values(np.zeros, ("time", "y", "x"), shape, "unread"), dims=("time", "y", "x", "wavenumber")
    )
    store = arrays.arrays_for(cube, "unwritten")
    graph = tasks.build_graph(
        tasks.Step("", arrays._write_chunk, (store, Kernel(len, {})), store.positions(), cube.data)
    )
    assert cube.nbytes > 1e12 and len(graph.results) == 58_880 and len(graph.tasks) <= 2 * 58_880 + 2
    assert len(pickle.dumps(graph.tasks[graph.results[-1]])) < 1000  # the model is referred to, not copied
    assert sample_spectra(cube).shape == (4096, 1037)


def test_the_slurm_job_script():
    example = runpy.run_path(str(Path(__file__).parents[2] / "pipelines/slurm.py"))
    settings = example["SETTINGS"]
    on_loopback = {"scheduler_options": settings["scheduler_options"] | {"host": "127.0.0.1"}}
    with example["SLURMCluster"](**settings | on_loopback) as cluster:
        script = cluster.job_script()
    for part in (
        "#SBATCH -p normal",
        "--cpus-per-task=16",
        "-t 02:00:00",
        "tls://127.0.0.1",
        "--nthreads 1",
        "--nworkers 16",
    ):
        assert part in script
    assert subprocess.run(["bash", "-n"], input=script, text=True).returncode == 0


def test_blas_is_serial_in_any_thread_and_restored_after():
    def limits():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    def within(_):
        with one_blas_thread():
            return limits()

    assert within(0) == {1}
    before = limits()
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(within, range(6))) == [{1}] * 6
    assert limits() == before
