"""The manual's examples and the notebooks run, its links lead somewhere, and its lists are complete."""

import asyncio
import re
import runpy
import shlex
import shutil
from pathlib import Path

import nbformat
import numpy as np
import pytest
from helpers import spectra, tissue, write_envi
from nbclient import NotebookClient
from spheres import random_sphere

import hyperfringe as hf
from hyperfringe.cli.help import EXAMPLES
from hyperfringe.pipeline.recipe import _keys

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
INTERFEROGRAMS = {"4_noimage_agg256": "cell", "background_agg256": "empty"}  # measured files, and the manual's names


@pytest.fixture
def examples(scene, command, blank_report, monkeypatch):
    """Small files under the names that the manual uses. The viewer has tests of its own, and here only opens."""
    small = scene.isel(time=[1, 2], y=slice(6, 12), x=slice(4, 13))
    nu = np.arange(800.0, 7600, 4)
    amounts = np.linspace(0.5, 1, 12).reshape(3, 4, 1)
    image = spectra(amounts * tissue(nu[:800]) + 0.02 * np.cos(0.02 * nu[:800]), nu[:800])
    images = {"cell/t1": small["measured"][0], "cell/t2": small["measured"][1]}
    for name, values in (images | dict.fromkeys(("map", "data/a", "data/b", "beam/t1"), image)).items():
        Path(name).parent.mkdir(exist_ok=True)
        write_envi(Path(f"{name}.hdr"), values)
    Path("scans").mkdir()
    for name, values in {"t1": 10**-image, "t2": 10**-image, "empty1": 1 + 0 * image, "empty2": 1 + 0 * image}.items():
        write_envi(Path(f"scans/{name}.hdr"), values, extra="z plot titles = {Wavenumber (cm-1), Single beam}")
    write_envi(Path("wafer-map.hdr"), spectra(0.3 + 0.1 * np.cos(0.04 * amounts * nu[:900]), nu[:900]))
    Path("samples.csv").write_text("file,treatment\na.hdr,control\nb.hdr,salt\n")
    monkeypatch.setattr(
        hf.simulate, "live_cell", lambda simulate=hf.simulate.live_cell, **given: simulate(**given) if given else small
    )
    monkeypatch.setattr("hyperfringe.view.server.serve", lambda *_: asyncio.sleep(0))
    stacks = {
        "pmma": [hf.optics.Layer(1.47, 2), hf.optics.Layer("Si", 525, coherent=False)],
        "film": [hf.optics.Layer(1.5, 20)],
    }
    for name, stack in (stacks | {"empty-cell": stacks["film"]}).items():
        np.savetxt(
            f"{name}.csv", np.c_[nu, -np.log10(hf.optics.transmittance_reflectance(nu, stack)[0])], delimiter=","
        )
    bead = random_sphere(0, (3, 3))[0]
    np.savetxt("bead.csv", np.c_[bead["wavenumber"], bead], delimiter=",")


def run_line(command, line):
    call, _, target = line.partition(" > ")
    arguments = shlex.split(call, comments=True)
    said = command(*arguments, *["--frames", 1] * (arguments[0] == "watch"))
    assert not said.failed, (line, said)
    if target:
        Path(target).write_text(said.out, encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if re.search("```(sh|python)", page.read_text(encoding="utf-8"))],
    ids=lambda p: p.name,
)
def test_examples_run(page, examples, command, request):
    if page.name == "formats.md":
        measured = request.getfixturevalue("shared") / "real"
        for file in (file for file in measured.rglob("*.*") if file.stem in INTERFEROGRAMS):
            shutil.copyfile(file, INTERFEROGRAMS[file.stem] + file.suffix)
        shutil.copyfile(min((measured / "interferograms").glob("*.0")), "sample.0")
    for language, code in re.findall(r"```(\w+)\n(.*?)```", page.read_text(encoding="utf-8"), re.S):
        if language == "python":
            exec(code, {})
        for line in re.findall(r"^hyperfringe (.*)", code, re.M) if language == "sh" else ():
            run_line(command, line)


def test_each_command_has_plain_help_and_examples_with_its_own_options(command):
    for name, lines in EXAMPLES.items():
        text = command(*lines[0].partition(name)[0].split(), name, "--help").out
        assert not re.search(r"[{<]", text) and all(f"hyperfringe {line}" in text for line in lines)
        assert all(
            re.search(rf"{flag}[ ,]", text.split("Example")[0]) for flag in re.findall(r" (--?[a-z-]+)", str(lines))
        )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["live-cell", "thin-films", "spheres", "cluster"])
def test_notebooks_run(name, tmp_path):
    notebook = nbformat.read(ROOT / f"notebooks/{name}.ipynb", as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert any("image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ()))


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text(encoding="utf-8")):
            path = page.parent / target if target else page
            assert path.exists(), (page.name, target)
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings], (
                page.name,
                anchor,
            )


def test_public_names_and_recipe_keys_are_listed():
    interface, recipes = ((ROOT / f"docs/{name}.md").read_text(encoding="utf-8") for name in ("interface", "recipes"))
    for module in (hf, hf.optics, hf.simulate):
        assert not [name for name in module.__all__ if f"`{name}`" not in interface or not hasattr(module, name)]
    sections = dict(re.findall(r"^### \[(\w+)\](.*?)(?=^###|\Z)", recipes, re.M | re.S))
    listed = {f"{name}.{key}" for name, text in sections.items() for key in re.findall(r"^\| `(\w+)`", text, re.M)}
    assert listed == {key for key in _keys() if not key.endswith(".enabled")}


def test_the_reference_is_that_of_the_docstrings():
    script = runpy.run_path(str(ROOT / "docs/write_reference.py"))
    assert script["PAGE"].read_text(encoding="utf-8") == script["reference"](), "run python docs/write_reference.py"
