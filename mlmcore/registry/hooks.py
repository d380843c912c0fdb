"""The hooks that the core calls. Each returns a mapping from names to what they stand for.

In place of a class, the text "module:Class" puts off its import until it is needed.
"""

from collections.abc import Mapping

import pluggy

hookspec = pluggy.HookspecMarker("mlmcore")
"""Marks a function that declares a hook, for a `Catalog`."""
hookimpl = pluggy.HookimplMarker("mlmcore")
"""Marks a plugin's function that returns what it registers under that hook."""


@hookspec
def mlmcore_models() -> Mapping[str, type | str] | None:
    """Model classes. An instance is a sampler, and the fields are the model's flags."""


@hookspec
def mlmcore_estimators() -> Mapping[str, type | str] | None:
    """Estimator classes. The fields are options of `estimate` and flags of `mlmcore run`."""


@hookspec
def mlmcore_statistics() -> Mapping[str, type | str] | None:
    """Subclasses of `Statistic`. The fields are the arguments in `--statistic NAME(...)`."""


@hookspec
def mlmcore_templates() -> Mapping[str, str] | None:
    """Modules that `mlmcore new-plugin NAME --KEY` copies. Each defines a class `Model`."""
