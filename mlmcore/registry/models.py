"""From a registered name or `path/to/file.py:object` to a model."""

from pathlib import Path
from types import ModuleType
from typing import Any

from mlmcore.interfaces.errors import InputError, match_name
from mlmcore.registry.catalog import MODELS
from mlmcore.registry.files import run_file
from mlmcore.registry.parameters import build


def load_model(name: str, /, **parameters: Any) -> Any:
    """The model registered as `name`, or the one in `path/to/file.py:object`."""
    return build(find_model(name), parameters, "parameter")


def is_file(name: str) -> bool:
    return isinstance(name, str) and (":" in name or name.lower().endswith(".py"))


def find_model(name: str) -> Any:
    """A class, an instance or a function."""
    if not is_file(name):
        return MODELS.find(name)
    path, _, attribute = name.rpartition(":")
    if not path or not attribute or attribute.lower().endswith(".py"):
        raise InputError(f"Name the model in the file too, as in {name.rstrip(':')}:model")
    if not Path(path).expanduser().is_file():
        raise InputError(f"There is no file {path!r}. Check the path.")
    members = vars(run_file(Path(path).expanduser().resolve()))
    if attribute not in members:
        public = [key for key, value in members.items() if not isinstance(value, ModuleType)]
        attribute = match_name("object", attribute, (k for k in public if not k.startswith("_")))
    return members[attribute]
