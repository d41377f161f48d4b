"""How soon does a 64 x 64 frame show in the report of a watch, and are its cells those of a run on the same files?

python benchmarks/watching.py [FRAMES [SEED]]
"""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr
from tracking import CELLS

import hyperfringe as hf
from hyperfringe.io.export import export

DIFFERENT = 8  # frames, which a longer series repeats back and forth
COMMAND = [sys.executable, "-m", "hyperfringe"]


def shown_after(frame: Path, number: int, folder: Path, report: Path) -> float:
    """The seconds from a frame's last byte until the report has it."""
    for ending in (".hdr", ".dat"):
        shutil.copyfile(frame.with_suffix(ending), folder / f"t{number}{ending}")
    arrived, seen = time.monotonic(), None
    while True:
        is_new = report.exists() and seen != (seen := report.stat().st_mtime_ns)
        if is_new and f"The last is t{number}.hdr" in report.read_text(encoding="utf-8"):
            return time.monotonic() - arrived
        time.sleep(0.02)


if __name__ == "__main__":
    count, seed = [*map(int, sys.argv[1:]), *[200, 0][len(sys.argv) - 1 :]]
    scene = hf.simulate.live_cell(cells=CELLS, frames=DIFFERENT, seed=seed, gap=19 + seed)["measured"]
    with tempfile.TemporaryDirectory() as name:
        folder, beam, options = Path(name), Path(name, "beam"), ["--interval", "900"]
        beam.mkdir()
        for number in range(DIFFERENT):
            export(scene.isel(time=number, drop=True), folder / f"{number}.hdr", [], False)
        watching = subprocess.Popen(
            [*COMMAND, "watch", beam, "-o", folder / "live.zarr", *options],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        time.sleep(8)
        order = [*range(DIFFERENT), *range(DIFFERENT - 2, 0, -1)]
        seconds = [
            shown_after(folder / f"{order[number % len(order)]}.hdr", number, beam, folder / "live.report.html")
            for number in range(count)
        ]
        print(f"first frame {seconds[0]:.1f} s; frames 3-7 {np.median(seconds[2:7]):.1f} s; the last five", end=" ")
        print(f"{np.median(seconds[-5:]):.1f} s; slowest after the first {max(seconds[1:]):.1f} s", flush=True)
        stopped = time.monotonic()
        watching.terminate()
        watching.wait()
        print(f"finishing took {time.monotonic() - stopped:.0f} s", flush=True)
        whole = hf.run(beam, folder / "run.zarr", settings={"input.interval": 900})
        live = xr.open_zarr(folder / "live.zarr")
        apart = 100 * abs(live["cell_band_integral"] / whole["cell_band_integral"] - 1).max(["time", "cell"])
        print(
            "furthest from a run, %:",
            apart.to_series().astype(float).round(2).to_dict(),
            live.attrs["verdict"]["headline"],
        )
