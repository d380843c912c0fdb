"""The public interface as JSON data. At a release: `python tests/interface.py > tests/data/...`."""

import contextlib
import importlib
import inspect
import io
import json
import re

import mlmcore
from mlmcore.cli import main

MODULES = [
    "mlmcore",
    *(
        f"mlmcore.{name}"
        for name in ("bytecode", "fields", "overrides", "tables", "testing", "texts", "values")
    ),
    *(f"mlmcore_{name}" for name in ("goldstein_taylor", "kinetic", "sde")),
]
SAMPLING = ("run", "diagnose", "sweep")
OTHER_COMMANDS = ("report", "list", "new-plugin")


def parameters(function):
    """Each as its name, its kind, and its default if that is plain data."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return repr(value) if isinstance(value, int | float | str | None) else "optional"

    return [[each.name, each.kind.name, default(each.default)] for each in found]


def is_ours(thing):
    return (getattr(thing, "__module__", None) or "").startswith("mlmcore")


def names():
    found = {}
    for path in MODULES:
        try:
            module = importlib.import_module(path)
        except ModuleNotFoundError:
            continue
        defined = [n for n, v in vars(module).items() if getattr(v, "__module__", "") == path]
        for name in getattr(module, "__all__", [n for n in defined if n[0] != "_"]):
            thing = getattr(module, name)
            found[f"{path}.{name}"] = parameters(thing) if is_ours(thing) else None
            kinds = [kind for kind in getattr(thing, "__mro__", ()) if is_ours(kind)]
            for member in {
                n for kind in kinds for n in vars(kind) if n[0] != "_" or n == "__call__"
            }:
                value = getattr(thing, member, None)
                found[f"{path}.{name}.{member}"] = parameters(value) if callable(value) else None
    return found


def printed(*words):
    with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.suppress(SystemExit):
        main(words)
    return output.getvalue()


def listed():
    """The registered models and estimators."""
    return [re.findall(r"(?m)^  (\S+)", part) for part in printed("list").split("Estimators:")]


def flags():
    commands = [(command, model) for command in SAMPLING for model in listed()[0]]
    return {
        " ".join(words): re.findall(r"(?m)^  (?:-\w, )?(--[\w-]+)", printed(*words, "--help"))
        for words in [(), *commands, *zip(OTHER_COMMANDS)]
    }


def paths(data, above=""):
    """Of all keys, however deep."""
    if isinstance(data, list):
        return {path for item in data for path in paths(item, above)}
    if not isinstance(data, dict):
        return set()
    return {path for key in data for path in (above + key, *paths(data[key], f"{above}{key}."))}


def sample(level, n, rng):
    z = rng.standard_normal(n)
    return z + z / level.fine, level.coarse and z + z / level.coarse


def keys():
    answers = {
        "estimate": mlmcore.estimate(sample, 0.2, seed=1),
        "diagnose": mlmcore.diagnose(sample, samples=20, seed=1),
        "forecast": mlmcore.forecast(sample, 0.2, seed=1),
        "sweep": mlmcore.sweep(sample, [0.4, 0.2], seed=1),
    }
    return {call: sorted(paths(json.loads(answer.to_json()))) for call, answer in answers.items()}


def interface():
    registered = dict(zip(("models", "estimators"), listed(), strict=True))
    return {"names": names(), "words": registered | flags() | keys()}


if __name__ == "__main__":
    lines = (
        f'"{part}": {{\n' + ",\n".join(f'"{k}": {json.dumps(v)}' for k, v in sorted(found.items()))
        for part, found in interface().items()
    )
    print("{" + "\n},\n".join(lines) + "\n}}")
