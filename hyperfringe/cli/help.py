"""What --help shows: plain names for the arguments, and an example of each command."""

from typing import Any

from typer.core import TyperCommand

EXAMPLES = {
    "demo": ["demo"],
    "run": ["run map.hdr -o map.zarr", "run cell -o cell.zarr --interval 900 --set segment.classes=4"],
    "view": ["view map.hdr"],
    "batch": ['batch "data/*" -o study --samples samples.csv'],
    "watch": ["watch beam -o live.zarr --interval 900"],
    "report": ["report map.zarr --overwrite"],
    "recipe": ["recipe tissue > mine.toml"],
    "info": ["info map.hdr"],
    "convert": ["convert map.hdr -o cube.zarr"],
    "export": [
        "export map.zarr -o lipid.pdf --variable lipid",
        "export map.zarr -o three.png --composite lipid protein carbohydrate --width 8.5",
        "export map.zarr -o pixels.csv --variable band_integral",
        "export map.zarr -o corrected.mat",
    ],
    "thickness": ["thickness empty-cell.csv"],
    "film": ["invert film film.csv --n-infinity 1.5 -o film-nk.csv"],
    "sphere": ["invert sphere bead.csv --n-infinity 1.48 --numerical-aperture 0.65"],
}


class Command(TyperCommand):
    """Typer's own help has braces and Python's names of types in it."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        examples = EXAMPLES[str(self.name)]
        self.epilog = "\n".join(
            ["\b", f"Example{'s' * (len(examples) > 1)}:", *(f"  hyperfringe {line}" for line in examples)]
        )
        self.short_help = str(self.help).partition(". ")[0].removesuffix(".") + "."
        for parameter in self.params:
            if parameter.param_type_name == "argument":
                _name_plainly(parameter)


def _name_plainly(argument: Any) -> None:
    name = argument.metavar if argument.required else f"[{argument.metavar}]"
    argument.make_metavar = lambda *_, **__: name
    argument.get_usage_pieces = lambda _: [name]
    argument.get_help_record = lambda _: (argument.metavar, argument.help)
