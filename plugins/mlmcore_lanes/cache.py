"""Compiled code on disk, such that no fault of the disk costs more than a compilation.

numba's own cache writes an index and then numbered files. After a failed write the index points to
the code of something else, and a damaged file raises an exception. It also misses edits to any
file but the function's own.
"""

import contextlib
import functools
import hashlib
import importlib.util
import pickle
import re
import uuid
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numba
from numba.core import caching, serialize
from numba.core.runtime import rtsys

_IMPORTS = [re.compile(word + rb" (mlmcore_\w+)") for word in (b"from", b"import")]
MOST_FILES = 200  # For one closure, which has a file for each function of a user.


def cache_for(function: Callable[..., Any], identity: str = "") -> object:
    """For the `_cache` of what compiles `function`. It holds while no source of it changes.

    A closure's `identity` stands for all that it encloses.
    """
    try:
        return _Cache(function, identity)
    except (OSError, RuntimeError):  # There is no folder to write to.
        return caching.NullCache()


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], identity: str) -> None:
        super().__init__(function)
        self._identity = identity
        package = function.__module__.partition(".")[0]
        own = self._impl.locator.get_source_stamp()
        base = Path(self._cache_path, self._impl.filename_base)
        self._cache_file = _Files(base, own, _drawn_on(package))

    def _index_key(self, sig: object, codegen: Any) -> object:
        if self._identity:
            return sig, codegen.magic_tuple(), self._identity
        return super()._index_key(sig, codegen)

    def load_overload(self, sig: object, target_context: object) -> object:
        with contextlib.suppress(Exception):
            if self._identity:
                return super().load_overload(sig, target_context)
            # Our own kernels need none of the compiler's tables, which take long to load.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        return None

    def save_overload(self, sig: object, data: object) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


class _Files:
    """One file for each key. It starts with a digest of its contents and of what they come from."""

    def __init__(self, base: Path, own_stamp: object, packages: list[str]) -> None:
        self._base = base
        sources = [_sources(package).digest for package in packages]
        self._stamp = repr((numba.__version__, own_stamp, sources)).encode()

    def load(self, key: object) -> object:
        content = self._path(key).read_bytes()
        digest, payload = content[:32], content[32:]
        if digest != self._digest(payload):
            return None
        stored_key, data = pickle.loads(payload)
        return data if stored_key == key else None

    def save(self, key: object, data: object) -> None:
        payload, path = serialize.dumps((key, data)), self._path(key)
        draft = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
        try:
            draft.write_bytes(self._digest(payload) + payload)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
        for old in sorted(self._all(), key=lambda each: each.stat().st_mtime)[:-MOST_FILES]:
            old.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._all():
            path.unlink(missing_ok=True)

    def _all(self) -> Iterator[Path]:
        return self._base.parent.glob(f"{self._base.name}.*.nbc")

    def _path(self, key: object) -> Path:
        return Path(f"{self._base}.{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}.nbc")

    def _digest(self, payload: bytes) -> bytes:
        return hashlib.sha256(self._stamp + payload).digest()


def _drawn_on(package: str) -> list[str]:
    """It, and the plugins that it imports in turn, whose helpers may go into its kernels."""
    found = [package]
    for each in found:  # The list grows on the way.
        found += sorted(_sources(each).imports - {*found})
    return found


class _Sources(NamedTuple):
    digest: str
    imports: frozenset[str]


@functools.cache
def _sources(package: str) -> _Sources:
    """Of the package's Python files, as they were when a kernel first needed them."""
    folders: Sequence[str] = ()
    with contextlib.suppress(ImportError, ValueError):
        spec = importlib.util.find_spec(package)
        folders = (spec and spec.submodule_search_locations) or ()
    files = sorted({file for folder in folders for file in Path(folder).rglob("*.py")})
    text = b"".join(file.read_bytes() for file in files)
    imports = frozenset(name.decode() for each in _IMPORTS for name in each.findall(text))
    return _Sources(hashlib.sha256(text).hexdigest(), imports)
