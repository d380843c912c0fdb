"""Adds the fields of an attrs class to its docstring, with their defaults and their help."""

import importlib
import inspect

import attrs
import griffe


class FieldTables(griffe.Extension):
    def on_class(self, *, cls, **_):
        if cls.docstring is None or not cls.parent.is_module or not cls.path.startswith("mlmcore"):
            return
        source = cls.module.filepath.read_text(encoding="utf-8")
        if "import attrs" not in source or cls.module.name.endswith("kernel"):
            return
        kind = getattr(importlib.import_module(cls.module.path), cls.name)
        if attrs.has(kind) and (given := [field for field in attrs.fields(kind) if field.init]):
            cls.docstring.value += "\n\n" + described(cls.name, given)


def described(name, fields):
    if not any("help" in field.metadata for field in fields):
        words = [field.alias + "=" * bool(text := default(field)) + text for field in fields]
        first = next((i for i, field in enumerate(fields) if field.kw_only), None)
        words = words if first is None else [*words[:first], "*", *words[first:]]
        gap = "\n    " * (len(", ".join(words)) > 70)
        return f"```python\n{name}({gap}{(',' + (gap or ' ')).join(words)}{gap[:1]})\n```"
    cells = ((f"`{f.alias}`", default(f) and f"`{default(f)}`", help_of(f)) for f in fields)
    rows = (f"| {' | '.join(row)} |" for row in cells)
    return "| field | default | meaning |\n|---|---|---|\n" + "\n".join(rows)


def default(field):
    if field.default is attrs.NOTHING:
        return ""
    if isinstance(field.default, attrs.Factory) or inspect.isfunction(field.default):
        return "..."
    return repr(field.default)


def help_of(field):
    return field.metadata.get("help", "").replace("|", "\\|")
