"""Advice and messages in the words of the viewer's own controls, in place of options and keys."""

import re

from hyperfringe.report.commands import split_advice
from hyperfringe.view.forms import ANALYSING, CHOICES, CORRECTING, NUMBERS

BASELINE = "Above a local baseline"
# By key: its control, and the step in which that stands
CONTROLS = {
    **{f"setup.{key}": (title, "Set-up") for key, (title, _) in CHOICES.items()},
    **{f"setup.{key}": (title, "Set-up") for key, title in NUMBERS.items()},
    **{f"{key}.enabled": (label, "Correction") for key, label in CORRECTING.items()},
    **{f"{key}.enabled": (label, "Analysis") for key, label in ANALYSING.items()},
    "--recipe": ("Start from the recipe", "Correction"),
    "fringes.method": ("Method", "Correction"),
    "fringes.silent": ("Silent range", "Bands"),
    "fringes.skip": ("Skipped range", "Bands"),
    "chemogram.baseline": (BASELINE, "Bands"),
    "chemogram.bands": ("Add a band", "Bands"),
}
PHRASES = {
    "replace it with --overwrite": "tick Replace",
    "the section setup": "the step Set-up",
    "The section setup": "The step Set-up",
    "In place of NAME, put the material": "Choose the material",
    "; and of UM, the": ", and give the",
    "In place of NAME, put": "Choose",
    "Put in your own": "Give your own",
}


def for_the_page(line: str) -> str:
    words, options = split_advice(line)
    for phrase, ours in PHRASES.items():
        words = words.replace(phrase, ours)
    words = re.sub(r"(?:--set )?\b([a-z]+\.[a-z_]+)\b(=\S+)?", _named, words)
    keys = [
        value.partition("=")[0] if option == "--set" else option
        for option, value in zip(options[::2], options[1::2], strict=True)
    ]
    keys = [".".join(key.split(".")[:2]) for key in keys]
    places = [f'"{CONTROLS[key][0]}" under {CONTROLS[key][1]}' for key in keys if key in CONTROLS]
    others = [key for key in keys if key not in CONTROLS]
    words += f" Use {' and '.join(places)}." * bool(places)
    return words + f" In the saved recipe, change {' and '.join(others)}." * bool(others)


def _named(found: re.Match) -> str:
    if found[1] in CONTROLS:
        return f'"{CONTROLS[found[1]][0]}"'
    return found[0].replace("--set ", "the recipe's key ")
