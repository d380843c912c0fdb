"""Names that plugins register through a hook. Plugins load when a name is first needed."""

import functools
import warnings
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import pluggy

from mlmcore.interfaces.errors import PluginError, PluginWarning, match_name
from mlmcore.registry import deferred, hooks


def _left_out(plugin: str, error: BaseException) -> None:
    warnings.warn(
        f"The plugin {plugin} is broken and was left out ({type(error).__name__}: {error}). "
        "Mend it or uninstall it.",
        PluginWarning,
        stacklevel=2,
    )


@functools.cache
def _manager() -> pluggy.PluginManager:
    """pluggy's own loader stops at the first broken entry point, so they are loaded here."""
    from importlib.metadata import entry_points

    from mlmcore.registry import builtin

    manager = pluggy.PluginManager("mlmcore")
    manager.register(builtin, "'mlmcore'")
    for entry in entry_points(group="mlmcore"):
        name = f"{entry.name!r} (from {entry.dist.name if entry.dist else entry.value})"
        try:
            if not manager.is_registered(plugin := entry.load()):
                manager.register(plugin, name)
        except (Exception, SystemExit) as error:
            _left_out(name, error)
    return manager


class Catalog:
    """What all plugins return from the hook `spec`. `kind` names one entry in messages.

    `spec` is a function marked with `hookspec`. A plugin declares a hook of its own this way.
    """

    def __init__(self, kind: str, spec: Callable[[], Any]) -> None:
        self.kind, self._spec = kind, spec

    @functools.cached_property
    def _claims(self) -> dict[str, dict[str, Any]]:
        """For each name, what each plugin offers under it."""
        manager, hook = _manager(), self._spec.__name__
        for offer in (
            getattr(manager.hook, hook).get_hookimpls() if hasattr(manager.hook, hook) else []
        ):
            if offer.argnames or offer.wrapper or offer.hookwrapper:
                _left_out(offer.plugin_name, TypeError(f"{hook} is a plain function of nothing"))
                manager.unregister(offer.plugin)
        if not getattr(getattr(manager.hook, hook, None), "spec", None):
            manager.add_hookspecs(SimpleNamespace(**{hook: self._spec}))  # type: ignore[arg-type]
        claims: dict[str, dict[str, Any]] = {}
        for offer in getattr(manager.hook, hook).get_hookimpls():
            try:
                entries = dict(offer.function() or {}).items()
                named = {name.lower().replace("_", "-"): entry for name, entry in entries}
            except (Exception, SystemExit) as error:
                _left_out(offer.plugin_name, error)
                continue
            for name, entry in named.items():
                claims.setdefault(name, {})[offer.plugin_name] = entry
        return claims

    def names(self) -> list[str]:
        """Every registered name."""
        return sorted(self._claims)

    def find(self, name: str) -> Any:
        """What `name` stands for, typed in any letter case."""
        name = match_name(self.kind, name, self._claims)
        if len(offers := self._claims[name]) > 1:
            raise PluginError(
                f"The plugins {' and '.join(sorted(offers))} both register the {self.kind} "
                f"{name!r}. Uninstall one, or rename its {self.kind}."
            )
        return next(iter(offers.values()))

    def entries(self) -> dict[str, Any]:
        """Every name that exactly one plugin claims, with what it stands for."""
        return {name: self.find(name) for name in self.names() if len(self._claims[name]) == 1}


class _Classes(Catalog):
    """An entry may be deferred."""

    def find(self, name: str) -> Any:
        entry = super().find(name)
        try:
            return deferred.resolved(entry)
        except (Exception, SystemExit) as error:
            raise PluginError(
                f"The {self.kind} {name!r} cannot be loaded from {entry} ({type(error).__name__}: "
                f"{error}). Mend its plugin or uninstall it."
            ) from error

    def _each(self, read: Callable[[object], Any]) -> dict[str, Any]:
        found = {}
        for name, offers in sorted(self._claims.items()):
            for plugin, entry in offers.items() if len(offers) == 1 else ():
                try:
                    found[name] = read(entry)
                except (Exception, SystemExit) as error:
                    _left_out(plugin, error)
        return found

    def entries(self) -> dict[str, Any]:
        return self._each(deferred.resolved)

    def summaries(self) -> dict[str, str]:
        return self._each(deferred.summary)

    def name_of(self, kind: type) -> str | None:
        loaded = self._each(lambda entry: deferred.is_loaded(entry) and deferred.resolved(entry))
        return next((name for name, entry in loaded.items() if entry is kind), None)

    def require_one_owner(self) -> None:
        """Raises if two plugins claim a name."""
        for name in self.names():
            super().find(name)


MODELS = _Classes("model", hooks.mlmcore_models)
ESTIMATORS = _Classes("estimator", hooks.mlmcore_estimators)
TEMPLATES = Catalog("template", hooks.mlmcore_templates)
STATISTICS = _Classes("statistic", hooks.mlmcore_statistics)
