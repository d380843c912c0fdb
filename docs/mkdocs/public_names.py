"""A line `::: MODULE.*` in a page stands for the docstring of each public name of that module."""

import importlib
import inspect
import re

import pluggy


def on_page_markdown(markdown, **_):
    return re.sub(r"(?m)^::: (\S+)\.\*$", lambda line: "\n\n".join(entries(line[1])), markdown)


def entries(path):
    """Functions come first. A former name and a value that is no definition are left out."""
    module = importlib.import_module(path)
    things = {name: getattr(module, name) for name in module.__all__}
    for name in sorted(things, key=lambda name: (not inspect.isfunction(things[name]), name)):
        is_marker = isinstance(things[name], pluggy.HookimplMarker | pluggy.HookspecMarker)
        if is_marker or getattr(things[name], "__name__", None) == name:
            inherits = name in ("Result", "Diagnosis")  # Their bases are not public.
            yield f"::: {path}.{name}" + "\n    options: {inherited_members: true}" * inherits
