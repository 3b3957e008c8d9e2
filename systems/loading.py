"""Finding and reading models: built-in ones by name, and users' own by path."""

import os
import tomllib
from pathlib import Path

from systems.errors import InputError, suggestion
from systems.model import TABLES, Model

BUILT_IN = Path(__file__).with_name("models")
KEYS = ("description", *TABLES, "reset")


def built_in_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def load(name: str | os.PathLike[str]) -> Model:
    """The built-in model of this name, or the model in this file."""
    name = os.fspath(name)
    path = BUILT_IN / f"{name}.toml" if name in built_in_names() else Path(name)
    if not path.suffix and not path.exists():
        raise InputError(f"There is no built-in model or file '{name}'. {suggestion(name, built_in_names())}")
    try:
        text = path.read_text(encoding="utf-8")
    except (OSError, UnicodeError) as error:
        raise InputError(f"Cannot read {name}: {error}.") from None
    return from_text(text, name)


def from_text(text: str, source: str = "the model") -> Model:
    """The model that the text of a TOML model file describes."""
    try:
        sections = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{source} is not valid TOML: {error}.") from None
    for key in sections:
        if key not in KEYS:
            raise InputError(f"In {source}, there is no section '{key}'. {suggestion(key, KEYS)}")
    return Model(**sections, source=source)
