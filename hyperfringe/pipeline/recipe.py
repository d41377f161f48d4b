"""A recipe: the settings of every stage, from TOML, checked before any work."""

import copy
import re
import tomllib
from collections.abc import Mapping
from importlib import resources
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError, model_validator

from hyperfringe.analysis.compared import AS_THEY_ARE, Comparison
from hyperfringe.correction.air.removal import Air
from hyperfringe.correction.joint import FringeRemoval
from hyperfringe.correction.scattering import Scattering
from hyperfringe.correction.setup import Setup
from hyperfringe.errors import HyperfringeError, one_line, suggest
from hyperfringe.inversion.film.correction import Film
from hyperfringe.settings import Files, Regions, Section, as_paths, names_files

RECIPES = ("live-cell", "chamber", "tissue", "film")
RecipeLike = str | PathLike | Mapping[str, Any]
QUOTED_OR_ODD = r"""("(?:\\.|[^"\n])*"|'[^'\n]*')|[^\x00-\x7f]"""  # such as a no-break space; names stay as typed
BACKSLASH = (
    "Between double quotes a backslash starts a special character. Put the file's name in single quotes, or write / "
    "for each backslash."
)


class Input(Section):
    crop: Regions = []
    quantity: str | None = None
    background: Files = []
    variable: str | None = None
    axis_unit: str | None = None
    shape: tuple[int, int] | None = None
    interval: float | None = None
    apodization: str | None = None
    zero_filling: int | None = None
    binning: int = 1


class Smooth(Section):
    enabled: bool = False
    window: int = 9
    order: int = 2


class Mask(Section):
    enabled: bool = False
    peak: float = 1074
    band: Regions = [(1058, 1089)]
    rim: float = 1


class Chemogram(Section):
    total: Regions = []
    baseline: bool = False
    bands: dict[str, Regions] = {}


class Pca(Comparison):
    enabled: bool = True
    components: int = 3
    center: bool = False


class Peak(Section):
    bands: dict[str, Regions] = {}
    derivative: int = 0
    window: int = 9
    baseline: bool = False


class OnIfGiven(Section):
    @model_validator(mode="before")
    @classmethod
    def _wanted_if_given(cls, keys: Any) -> Any:
        return {"enabled": True} | keys if isinstance(keys, dict) else keys


class Segment(Comparison, OnIfGiven):
    enabled: bool = False
    classes: int = 5
    normalize: str | None = "vector"


class Denoise(OnIfGiven):
    enabled: bool = False
    components: int | None = None


class Unmix(OnIfGiven):
    enabled: bool = False
    components: int = 3
    regions: Regions = []
    known: Files = []


class Cells(Section):
    enabled: bool = False
    min_pixels: int = 9
    max_shift: float | None = None
    ratios: list[str] | None = None


class Recipe(Section):
    input: Input = Input()
    setup: Setup = Setup()
    smooth: Smooth = Smooth()
    fringes: FringeRemoval = FringeRemoval()
    film: Film = Film()
    air: Air = Air()
    scattering: Scattering = Scattering()
    mask: Mask = Mask()
    chemogram: Chemogram = Chemogram()
    pca: Pca = Pca()
    segment: Segment = Segment(enabled=False)
    cells: Cells = Cells()
    denoise: Denoise = Denoise(enabled=False)
    peak: Peak = Peak()
    unmix: Unmix = Unmix(enabled=False)


SECTIONS: dict[str, type[Section]] = {name: type(field.default) for name, field in Recipe.model_fields.items()}
FILE_KEYS = [(name, key) for name, section in SECTIONS.items() for key in section.file_keys()]


def recipe_text(name: str) -> str:
    if name not in RECIPES:
        raise HyperfringeError(f"recipe: there is no recipe or file '{name}'. {suggest(name, RECIPES)}")
    shipped = resources.files("hyperfringe.pipeline") / "recipes" / f"{name}.toml"
    in_checkout = Path(__file__).parents[2] / "pipelines" / f"{name}.toml"
    return (shipped if shipped.is_file() else in_checkout).read_text(encoding="utf-8")


def load_recipe(recipe: RecipeLike, settings: Mapping[str, Any] | None = None) -> Recipe:
    """A recipe by name, file or mapping, with ``settings`` such as {"fringes.method": "azarfar"} laid over it."""
    if isinstance(recipe, Mapping):
        table = copy.deepcopy(dict(recipe))
    elif recipe not in RECIPES and Path(recipe).is_file():
        table = _from_file(Path(recipe))
    else:
        table = tomllib.loads(recipe_text(str(recipe)))
    for key, value in (settings or {}).items():
        _set(table, key, value)
    try:
        loaded = Recipe.model_validate(table)
    except ValidationError as invalid:
        raise HyperfringeError(_explain(invalid.errors()[0])) from None
    for key, paths in file_settings(loaded).items():
        for path in as_paths(paths):
            if set(path) & set("\b\t\n\f\r") and not Path(path).exists():
                raise HyperfringeError(f"{key}: {path!r} names no file. {BACKSLASH}")
    return loaded


def recipe_for_reading(recipe: RecipeLike | None, settings: Mapping[str, Any] | None) -> Recipe:
    """To open the files by, before the data have chosen a recipe. The built-in ones read files alike."""
    return load_recipe(RECIPES[0] if recipe is None else recipe, settings)


def file_settings(recipe: Recipe) -> dict[str, Any]:
    """The keys that name files, if they are set."""
    values = {(name, key): getattr(getattr(recipe, name), key) for name, key in FILE_KEYS}
    return {f"{name}.{key}": value for (name, key), value in values.items() if names_files(key, value)}


def parse_setting(text: str) -> tuple[str, Any]:
    """KEY=VALUE from the command line. The value is TOML if it can be, "none" to unset, and otherwise plain text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise HyperfringeError(f"--set {text}: there is no '='. Write KEY=VALUE, as --set fringes.method=azarfar does.")
    for attempt in (value, f"[{value}]" if "," in value else "", value.lower() * (value in ("True", "False"))):
        try:
            return key, tomllib.loads(f"value = {attempt}")["value"]
        except tomllib.TOMLDecodeError:
            continue
    return key, None if value.lower() in ("", "none") else value


def _from_file(path: Path) -> dict[str, Any]:
    from hyperfringe.io.parsing.decoding import in_plain_forms, read_text
    from hyperfringe.io.parsing.measurement import FormatError

    text = ""
    try:
        text = read_text(path).replace("\r\n", "\n").replace("\r", "\n")
        table = tomllib.loads(re.sub(QUOTED_OR_ODD, lambda found: found[1] or in_plain_forms(found[0]), text))
    except (tomllib.TOMLDecodeError, FormatError, OSError) as error:
        line = re.search(r"at line (\d+)", str(error))
        has_backslash = line and re.search(r'"[^"]*\\', text.split("\n")[int(line[1]) - 1])
        cure = BACKSLASH if has_backslash else "Compare it with 'hyperfringe recipe live-cell'."
        raise HyperfringeError(f"{path}: it is not a valid recipe ({one_line(error)}). {cure}") from None
    if not table:
        raise HyperfringeError(f"{path}: it holds no settings. Start from 'hyperfringe recipe live-cell'.")
    for section, name in FILE_KEYS:  # files are named from where the recipe lies
        if isinstance(table.get(section), dict) and names_files(name, table[section].get(name)):
            value = table[section][name]
            anchored = [item if "://" in str(item) else str(path.parent / str(item)) for item in as_paths(value)]
            table[section][name] = anchored if isinstance(value, list) else anchored[0]
    return table


def _set(table: dict[str, Any], key: str, value: Any) -> None:
    *sections, name = key.split(".")
    for section in sections:
        table = table.setdefault(section, {})
        if not isinstance(table, dict):
            raise HyperfringeError(f"{key}: it is not a recipe key. {suggest(key, _keys())}")
    if value is None and key == "segment.normalize":  # whoever writes none here does not mean the default, "vector"
        table[name] = AS_THEY_ARE
    elif value is None and (".".join(key.split(".")[:2]) in _keys()):
        table.pop(name, None)
    else:
        table[name] = value


def _keys() -> list[str]:
    return [f"{name}.{key}" for name, section in SECTIONS.items() for key in section.model_fields]


def _explain(error: Mapping[str, Any]) -> str:
    place = [str(part) for part in error["loc"]]
    key = ".".join(place[:3] if place[1:2] == ["bands"] else place[:2])
    if error["type"] != "extra_forbidden":
        return f"{key}: {error['input']!r} is not valid: {error['msg'].removeprefix('Value error, ').lower()}."
    if len(place) == 1 and isinstance(error["input"], dict) and error["input"]:
        key = f"{key}.{next(iter(error['input']))}"
    same_name = [known for known in _keys() if known.endswith("." + key.rsplit(".", 1)[-1])]
    return f"{key}: it is not a recipe key. {suggest(key, same_name if len(same_name) == 1 else _keys())}"
