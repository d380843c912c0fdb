"""From a registered name or `path/to/file.py:object` to a model."""

import functools
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

from mlmcore.interfaces.errors import InputError, match_name
from mlmcore.registry.catalog import MODELS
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
    file = Path(path).expanduser().resolve()
    members = vars(_run_file(file, file.read_bytes()))
    if attribute not in members:
        public = [key for key, value in members.items() if not isinstance(value, ModuleType)]
        attribute = match_name("object", attribute, (k for k in public if not k.startswith("_")))
    return members[attribute]


@functools.cache
def _run_file(path: Path, source: bytes) -> ModuleType:
    """Its functions and classes travel to workers by value, so workers need no copy of it."""
    import cloudpickle

    module = ModuleType(f"_mlmcore_file_{''.join(filter(str.isalnum, path.stem))}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    try:
        exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)
        ]
        where = f" at line {lines[-1]}" if lines else ""
        raise InputError(
            f"Running {path.name} failed{where} ({type(error).__name__}: {error}). Mend the file."
        ) from error
    # pickle credits a ufunc to the first module that has its name, which must not be this one.
    sys.modules[module.__name__] = sys.modules.pop(module.__name__)
    cloudpickle.register_pickle_by_value(module)
    return module
