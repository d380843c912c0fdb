"""Running a model's file, with the modules beside it and not another folder's of the same name."""

import builtins
import contextlib
import functools
import importlib
import sys
import threading
import traceback
import weakref
from collections.abc import Iterator
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from mlmcore.interfaces.errors import InputError
from mlmcore.runtime.origins import is_installed, is_own, package_of

_IMPORTING = threading.RLock()
_HELPERS: weakref.WeakSet[ModuleType] = weakref.WeakSet()  # Of all folders.


def run_file(path: Path) -> ModuleType:
    """The file as it is now. Its functions and classes travel to workers by value."""
    import cloudpickle

    folder = _folder(path.parent)
    folder.forget_if_edited()
    module = ModuleType(f"_mlmcore_file_{''.join(filter(str.isalnum, path.stem))}")
    module.__file__ = str(path)
    vars(module)["__builtins__"] = vars(builtins) | {"__import__": folder.importer}
    sys.modules[module.__name__] = module
    try:
        with folder.first():
            exec(compile(path.read_bytes(), path, "exec"), vars(module))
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


class _Folder:
    """`_helpers` are the modules that were imported from it, each with its source at that time."""

    def __init__(self, path: Path) -> None:
        self._path = str(path)
        self._helpers: dict[str, tuple[ModuleType, bytes]] = {}
        self._has: dict[str, bool] = {}

    def forget_if_edited(self) -> None:
        """All of them, as one may hold values of another."""
        importlib.invalidate_caches()
        self._has.clear()
        if any(_source(module) != source for module, source in self._helpers.values()):
            for name, (module, _) in self._helpers.items():
                if sys.modules.get(name) is module:
                    del sys.modules[name]
            self._helpers.clear()

    def importer(self, name: str, *details: Any, **more: Any) -> ModuleType:
        """The file's `__import__`, for the imports that its functions make when they run."""
        loaded = sys.modules.get(name)
        known = name in self._helpers and self._helpers[name][0] is loaded
        with contextlib.nullcontext() if known or not self._offers(name) else self.first():
            return builtins.__import__(name, *details, **more)

    @contextlib.contextmanager
    def first(self) -> Iterator[None]:
        """Within the block, this folder's modules come before the user's others of their name.

        Installed packages keep their place, so that a stray `random.py` breaks nothing.
        """
        with _IMPORTING:
            hidden = {
                name: sys.modules.pop(name)
                for name, module in list(sys.modules.items())
                if is_own(module) and self._offers(name) and not self._holds(module)
            }
            sys.modules.update({name: module for name, (module, _) in self._helpers.items()})
            before = {*sys.modules}
            sys.meta_path.insert(0, self)
            # Cached bytecode would miss an edit within the second that keeps the file's size.
            bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
            if self._path not in sys.path:
                sys.path.append(self._path)
            try:
                yield
            finally:
                sys.dont_write_bytecode = bytecode
                sys.meta_path.remove(self)
                for name in sys.modules.keys() - before:
                    if self._holds(module := sys.modules[name]):
                        self._helpers[name] = module, _source(module)
                        _HELPERS.add(module)
                sys.modules.update({n: m for n, m in hidden.items() if m not in _HELPERS})

    def find_spec(self, name: str, path: object = None, target: object = None) -> Any:
        ours = path is None and self._offers(name)
        return PathFinder.find_spec(name, [self._path]) if ours else None

    def _offers(self, name: str) -> bool:
        package = package_of(name)
        if package not in self._has:
            self._has[package] = package != "__main__" and self._comes_first(package)
        return self._has[package]

    def _comes_first(self, package: str) -> bool:
        here = PathFinder.find_spec(package, [self._path])
        if here is None or package in sys.stdlib_module_names:
            return False
        others = [folder for folder in sys.path if folder != self._path]
        other = PathFinder.find_spec(package, others)
        if other is None or other.origin is None:
            return True
        return here.origin is not None and not is_installed(other.origin)

    def _holds(self, module: object) -> bool:
        members = getattr(module, "__dict__", {})
        place = members.get("__file__") or next(iter(members.get("__path__", ())), "")
        top = Path(self._path, package_of(members.get("__name__", "")))
        return bool(place) and any(
            Path(place).resolve().is_relative_to(own) for own in (top, top.with_suffix(".py"))
        )


_folder = functools.cache(_Folder)


def _source(module: ModuleType) -> bytes:
    try:
        return Path(vars(module).get("__file__") or "").read_bytes()
    except OSError:
        return b""
