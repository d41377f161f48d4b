"""Write reference.md from the docstrings of the public names: python docs/write_reference.py"""

import inspect
import re
from pathlib import Path
from types import ModuleType

import hyperfringe as hf

PAGE = Path(__file__).with_name("reference.md")
HEAD = """# Reference of the public functions

This page is made from the functions' own descriptions, by `python docs/write_reference.py`. Begin a script with
`import hyperfringe as hf`. [The public interface](interface.md) explains what a cube and a region are. Arguments after
a star must be given by name. `help(hf.peak)` shows the same text with an example.
"""


def call_of(name: str, item: object) -> str:
    """With its defaults, and without its types."""
    if inspect.isclass(item) and issubclass(item, Exception | int):
        return name
    parameters = inspect.signature(item).parameters.values()
    bare = [parameter.replace(annotation=inspect.Parameter.empty) for parameter in parameters]
    return f"{name}{inspect.Signature(bare)}"


def as_markdown(docstring: str) -> str:
    """Without its example. Lines that explain arguments become a list."""
    text = docstring.partition(">>>")[0].replace("``", "`").strip()
    return re.sub(r"^([a-z_]+(?:, [a-z_]+)*): ", r"- `\1`: ", text, flags=re.MULTILINE)


def entries(prefix: str, module: ModuleType) -> list[str]:
    items = {f"{prefix}.{name}": getattr(module, name) for name in sorted(module.__all__, key=str.lower)}
    return [
        f"## {name}\n\n```text\n{call_of(name, item)}\n```\n\n{as_markdown(inspect.getdoc(item))}\n"
        for name, item in items.items()
        if callable(item)
    ]


def reference() -> str:
    modules = {"hf": hf, "hf.simulate": hf.simulate, "hf.optics": hf.optics}
    return "\n".join([HEAD, *(entry for prefix, module in modules.items() for entry in entries(prefix, module))])


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
