"""Follow the tutorial on the simulated demo, and take its pictures: python docs/pictures/screenshots.py

It needs the test extra, and chromium with chromedriver.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parents[1] / "tests"))

from browsing import SCREEN, Pages, chromium, viewing  # noqa: E402

FRAMES = "hyperfringe-demo/frames"
# The temporary folder's name would only distract.
WITHOUT_FOLDER = """
const shorten = (node) => {
  if (node.nodeType === Node.TEXT_NODE) node.data = node.data.replaceAll(`${arguments[0]}/`, "");
  else if (node.nodeName !== "SCRIPT") [...node.childNodes, ...(node.shadowRoot?.childNodes ?? [])].forEach(shorten);
};
shorten(document.body);
"""


def shoot(pages: Pages, name: str, height: int, folder: str) -> None:
    from PIL import Image

    pages.script(WITHOUT_FOLDER, folder)
    time.sleep(1.5)  # for the last plot to be drawn
    pages.browser.save_screenshot(HERE / name)
    with Image.open(HERE / name) as picture:
        picture.crop((0, 0, picture.width, height)).convert("RGB").quantize(256).save(HERE / name, optimize=True)


def choose_the_ester(pages: Pages) -> None:
    pages.wait_for_words("state", "preview")
    pages.drag("map", (10, 11), (15, 10), (20, 12), (21, 18), (16, 22), (9, 20), (9, 12))
    pages.enter("band name", "ester")
    pages.press("Add a band")
    pages.wait_for_words("map caption", "ester")
    for name, text in {"From": "1715", "To": "1765", "output": "mine.zarr"}.items():
        pages.enter(name, text)
    pages.press("Run")
    pages.wait_for_words("verdict", "mine.report.html")
    pages.script("Bokeh.index.get_one(Bokeh.documents[0].get_model_by_name('steps')).el.scrollTop = 260")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, chromium() as pages:
        folder = Path(name)
        for arguments in (
            ["demo", "--files"],
            ["run", FRAMES, "-o", "first.zarr"],
            ["run", FRAMES, "-o", "wrong.zarr", "--recipe", "tissue"],
            ["export", "first.zarr", "-o", HERE / "figure.png", "--variable", "lipid/protein", "--overwrite"],
        ):
            subprocess.run([sys.executable, "-m", "hyperfringe", *arguments], cwd=folder, check=True)
        for report, picture, height in (("first", "report.png", 620), ("wrong", "check.png", 740)):
            pages.visit(folder / f"{report}.report.html")
            shoot(pages, picture, height, name)
        with viewing(folder, FRAMES) as viewer:
            pages.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", SCREEN | {"width": 1366, "height": 680})
            pages.visit(viewer.link)
            choose_the_ester(pages)
            shoot(pages, "viewer.png", 680, name)
