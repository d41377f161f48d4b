"""The words files use for their quantities and units."""

import re
from functools import lru_cache

import numpy as np

from hyperfringe.cube.axes import LOG_REFLECTANCE
from hyperfringe.errors import HyperfringeError, suggest

QUANTITIES = ("absorbance", "transmittance", "%T", "reflectance", "%R", "single-beam")

_QUANTITY_WORDS = {
    "absorbance": r"absorban|absorptio|\babs\b|\bab\b|^a$|log ?\(? ?1 ?/ ?[rt]|^log|optical density|extinktion|吸光",
    "transmittance": r"transmi|% ?t\b|\bt ?[(\[]? ?%|^tr?$|透过|透射|透過",
    "reflectance": r"refle[ckx]|% ?r\b|\br ?[(\[]? ?%|^r$|反射",
    "single-beam": r"single ?(beam|channel)|response|^sc$",
    "interferogram": r"interferogram",
    "kubelka-munk": r"kubelka",
}
_AXIS_WORDS = {
    "cm-1": r"cm\W{0,3}(-|−|⁻)\W?[1¹]|1 ?/ ?cm|/cm|wave ?number|wellenzahl|^wn$|波数",
    "um": r"(\bu|µ|μ)m\b|micro[nm]",
    "nm": r"\bnm\b|nanom",
}
_LENGTHS = {"um": 1.0, "nm": 1e-3, "mm": 1e3, "m": 1e6}
_SECONDS = {"ms": 1e-3, "millisecond": 1e-3, "s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60}
_SECONDS |= {"h": 3600, "hour": 3600, "day": 86400, "microsecond": 1e-6, "nanosecond": 1e-9}


def quantity_of(label: str) -> str | None:
    words = re.sub(r"[_-]+", " ", label.lower()).strip()
    found = next((name for name, pattern in _QUANTITY_WORDS.items() if re.search(pattern, words)), None)
    if found in ("transmittance", "reflectance") and re.search("%|percent", words):
        return f"%{found[0].upper()}"
    return found


def is_log_reflectance(label: str) -> bool:
    """Such values need no conversion, but tell that the light was reflected."""
    return bool(re.search(r"log(10)?\W*(1 ?/ ?)?(r\b|refle)", label.lower().replace("_", " ")))


@lru_cache(maxsize=256)
def quantity_named(name: str) -> str | None:
    """As ``quantity_of``, for a column's or an array's name, which may be a sample's and merely resemble a quantity."""
    quantity = _quantity_named(name)
    return LOG_REFLECTANCE if quantity == "absorbance" and is_log_reflectance(name) else quantity


def _quantity_named(name: str) -> str | None:
    words = re.sub(r"[_/-]+(?!log)", " ", re.sub(r"log ?\(? ?1 ?/ ?[rt]\)?", "absorbance", name.lower())).strip()
    if re.search(r"\blog", words):
        return "absorbance" if re.search(r"- ?log", words) else None
    anywhere = r"\b(absorbance|transmittance|reflectance|single ?(beam|channel))\b|吸光|透[过射過]|反射"
    anywhere += r"|(?<![\d.] )(?<![\d.])% ?[tr]\b"
    alone = r"(ab?s?|tr?|r|absorption|transmission|reflection|reflectivity|extinktion|signal)"
    alone += r"( ?\d+)?\W*(percent|a\.?u\.?)?\W*"
    return quantity_of(words) if re.search(anywhere, words) or re.fullmatch(alone, words) else None


def is_foreign_unit(label: str) -> bool:
    """Whether an axis's label names a unit that is not read."""
    return bool(
        re.search(
            r"\b([mk]?ev|[gt]hz|index|pixels?|points?|mm|millimeters|angstroms?)\b", label.lower().replace("_", " ")
        )
    )


def chosen_quantity(word: str) -> str:
    found = quantity_of(str(word))
    if found not in QUANTITIES:
        raise HyperfringeError(f"quantity: {word!r} is not known. {suggest(word, QUANTITIES)}")
    return str(found)


def axis_unit_of(label: str) -> str | None:
    words = label.lower().replace("_", " ").strip()
    return next((name for name, pattern in _AXIS_WORDS.items() if re.search(pattern, words)), None)


def micrometres_per(unit: str) -> float | None:
    word = unit.strip().lower()
    return _LENGTHS.get(axis_unit_of(word) or {"millimeters": "mm", "meters": "m"}.get(word, word))


def seconds_per(unit: str) -> float | None:
    word = (unit.lower().split() or [""])[0]
    return _SECONDS.get(word) or _SECONDS.get(word.removesuffix("s"))


def counts_points(values: np.ndarray) -> bool:
    return bool(values.size > 1 and values[0] in (0, 1) and (np.diff(values) == 1).all())


def may_be_wavenumbers(values: np.ndarray) -> bool:
    """Nanometres are in the same range."""
    return is_axis(values) and 100 < np.max(values) <= 50_000 and not counts_points(np.sort(values))


def may_be_micrometres(values: np.ndarray) -> bool:
    return is_axis(values) and 0.7 <= np.min(values) < np.max(values) <= 100 and not counts_points(np.sort(values))


def is_axis(values: np.ndarray) -> bool:
    """Whether the numbers could be a spectral axis: finite, not negative, and strictly rising or falling."""
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(np.asarray(values, dtype=float))
        monotonic = (steps > 0).all() or (steps < 0).all()
        return bool(steps.size and monotonic and np.isfinite(steps).all() and np.min(values) >= 0)
