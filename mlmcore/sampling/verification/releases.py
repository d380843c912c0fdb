"""The releases of the code that a sampler runs on. Another one may give other digits."""

import functools
import sys
from pathlib import Path

import numpy as np

from mlmcore.runtime.origins import is_own, package_of
from mlmcore.sampling.verification.digests import digest, file_digest


def releases_of(modules: set[str]) -> dict[str, str]:
    """A mark of the release of Python, NumPy, mlmcore and each package that code comes from.

    The source counts too, as a kernel may change under one version number.
    """
    from importlib.metadata import entry_points

    releases = {"python": sys.version.split()[0].rpartition(".")[0], "numpy": np.__version__}
    releases["mlmcore"] = _our_source()
    for entry in entry_points(group="mlmcore"):
        if entry.dist and package_of(entry.module) in map(package_of, modules):
            releases[package_of(entry.module)] = entry.dist.version
    for name in sorted(modules):
        module, package = sys.modules.get(name), package_of(name)
        if module and not is_own(module) and package not in sys.stdlib_module_names:
            version = getattr(sys.modules.get(package), "__version__", "")
            source = file_digest(getattr(module, "__file__", None) or "")
            releases[f"{name}:"] = f"{version} {source}"
    return releases


def is_bundled(module: str) -> bool:
    return module.startswith("mlmcore") and not is_own(sys.modules.get(module))


@functools.cache
def _our_source() -> str:
    root = Path(__file__).parents[3]
    files = sorted([*root.glob("mlmcore*/**/*.py"), *root.glob("plugins/mlmcore*/**/*.py")])
    return digest(b"".join(file.read_bytes() for file in files))
