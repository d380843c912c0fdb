"""A class that a hook names as "module:Class", so that nothing is imported for a listing."""

import contextlib
import importlib.util
import inspect
import pkgutil
import re
import sys
from pathlib import Path


def resolved(entry: object) -> object:
    return pkgutil.resolve_name(entry) if isinstance(entry, str) else entry


def is_loaded(entry: object) -> bool:
    return not isinstance(entry, str) or entry.partition(":")[0] in sys.modules


def summary(entry: object) -> str:
    """The first line of its docstring. If the source shows that plainly, it is read from there."""
    if isinstance(entry, str) and not is_loaded(entry):
        module, _, name = entry.partition(":")
        spec = importlib.util.find_spec(module)
        with contextlib.suppress(OSError, UnicodeError):
            source = Path((spec and spec.origin) or "").read_text("utf-8")
            plain = rf'^class {re.escape(name)}\b.*:\n +"""([^\\\n]+?)(?:"""|$)'
            if len(lines := re.findall(plain, source, re.MULTILINE)) == 1:
                return str(lines[0])
    return (inspect.getdoc(resolved(entry)) or "").partition("\n")[0]
