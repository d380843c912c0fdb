"""The files of a new plugin."""

import importlib.util
import re
from pathlib import Path

from mlmcore.interfaces.errors import InputError
from mlmcore.registry.catalog import MODELS, TEMPLATES

PYPROJECT = """\
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"

[project]
name = "mlmcore-{name}"
version = "0.1.0"
description = "The model {name} for mlmcore"
readme = "README.md"
requires-python = ">=3.11"
dependencies = ["attrs", "mlmcore", "numpy"]

[project.entry-points.mlmcore]
{name} = "{package}"

[tool.pytest.ini_options]
pythonpath = ["."]
"""

README = """\
# {name}

A model for mlmcore, written in `{package}/model.py`. In an environment that has mlmcore:

    pip install -e . pytest
    mlmcore run {name}
    pytest
"""

PACKAGE = '''\
"""Registers the model with mlmcore."""

import mlmcore

from .model import Model


@mlmcore.hookimpl
def mlmcore_models():
    return {{"{name}": Model}}
'''

TESTS = """\
import numpy as np

import mlmcore
from mlmcore.testing import check_sampler

from {package} import Model


def test_the_sampler_keeps_its_contract():
    check_sampler(Model())


def test_the_estimate_matches_the_closed_form():
    model = Model()
    result = mlmcore.estimate(model, rmse=0.01, seed=1)
    assert result.converged
    assert np.all(abs(result.estimate - model.reference()) < 4 * result.rmse)
"""


def write_plugin(folder: str, template: str | None) -> str:
    """Write the plugin into the new `folder`, and return its model's name."""
    if not re.fullmatch(r"[a-zA-Z][a-zA-Z0-9]*([-_][a-zA-Z0-9]+)*", folder) or len(folder) > 64:
        raise InputError(
            f"{folder!r} cannot name a plugin. Use up to 64 letters and digits, starting with a "
            "letter, and hyphens between words, as in my-model."
        )
    name = folder.lower().replace("_", "-")
    package, root = "mlmcore_" + name.replace("-", "_"), Path(folder)
    if root.is_symlink() or (root.exists() and (not root.is_dir() or any(root.iterdir()))):
        raise InputError(f"{folder!r} exists already and was left alone. Choose another name.")
    if name in MODELS.names() or importlib.util.find_spec(package):
        raise InputError(f"An installed plugin uses the name {name!r}. Choose another name.")
    module = importlib.util.find_spec(
        TEMPLATES.find(template) if template else f"{__package__}.template"
    )
    texts = {
        "pyproject.toml": PYPROJECT,
        "README.md": README,
        f"{package}/__init__.py": PACKAGE,
        f"tests/test_{package}.py": TESTS,
    }
    files = {path: text.format(name=name, package=package) for path, text in texts.items()}
    files[f"{package}/model.py"] = Path(str(module and module.origin)).read_text(encoding="utf-8")
    try:
        for path, text in files.items():
            (root / path).parent.mkdir(parents=True, exist_ok=True)
            with (root / path).open("x", encoding="utf-8") as file:
                file.write(text)
    except OSError as error:
        raise InputError(f"Cannot write {folder!r}: {error.strerror}. Work elsewhere.") from error
    return name
