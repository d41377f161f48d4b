"""How soon does the viewer open a cube of 5 GB, in how much memory, and how soon does the demo's map follow a band?

python benchmarks/viewer.py    It needs the test extra, chromium with chromedriver, and 5 GB of free disk.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import hyperfringe as hf
from hyperfringe.io.export import export

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from browsing import MODEL, Pages, chromium, viewing

TILES = 17  # each way, of 64 x 64 pixels
# Move the box's edge, as a drag does, and answer with the seconds until the new map has been painted.
FOLLOWING = f"""
const [box, image] = ["box", "map image"].map(function () {{ return {MODEL}; }});
const [start, answer] = [performance.now(), arguments[1]];
const drawn = () => {{
  image.properties.data.change.disconnect(drawn);
  requestAnimationFrame(() => requestAnimationFrame(() => answer((performance.now() - start) / 1000)));
}};
image.properties.data.change.connect(drawn);
box.right = arguments[0];
"""


def following(pages: Pages, folder: Path) -> str:
    with viewing(folder, "demo") as viewer:
        pages.visit(viewer.link)
        pages.wait_for_words("map caption", "corrected")
        seconds = [pages.browser.execute_async_script(FOLLOWING, 2830 - step) for step in range(30)]
    return f"the map follows a band in {np.median(seconds):.2f} s, and at worst {max(seconds):.2f} s"


def opening(pages: Pages, folder: Path, name: str) -> str:
    pages.browser.get("about:blank")
    start, times = time.monotonic(), {}
    with viewing(folder, name) as viewer:
        times["link"] = time.monotonic() - start
        pages.visit(viewer.link)
        pages.until(lambda: pages.column("curves", "raw").size > 1 and pages.column("map image", "width").size)
        times["spectrum and first tiles"] = time.monotonic() - start
        pages.wait_for_words("state", "preview")
        times["corrected spectrum"] = time.monotonic() - start
        pages.until(lambda: "corrected" in (text := pages.property("map caption", "text")) and "%" not in text, 300)
        times["whole corrected map"] = time.monotonic() - start
        peak = next(line for line in Path(f"/proc/{viewer.pid}/status").read_text().splitlines() if "VmHWM" in line)
    after = ", ".join(f"{what} {seconds:.1f} s" for what, seconds in times.items())
    return f"{name}: {after}; peak {int(peak.split()[1]) / 1e6:.2f} GB"


if __name__ == "__main__":
    scene = hf.simulate.live_cell()["measured"]
    tiled = scene[0].drop_vars(["time", "y", "x"]).chunk().isel(dict.fromkeys("yx", np.arange(64 * TILES) % 64))
    with tempfile.TemporaryDirectory() as name, chromium() as pages:
        export(scene, Path(name, "demo/cell.hdr"), [], False)
        export(tiled, Path(name, "5GB.hdr"), [], False)
        os.sync()  # or else the disk would still be busy
        print(following(pages, Path(name)), flush=True)
        for cube in ("demo", "5GB.hdr") * 3:
            print(opening(pages, Path(name), cube), flush=True)
