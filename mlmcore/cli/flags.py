"""Commands whose flags come from the fields of the model that they are given."""

import copy
from collections.abc import Mapping
from typing import Any

import attrs
import click

from mlmcore.registry.catalog import ESTIMATORS
from mlmcore.registry.deferred import summary
from mlmcore.registry.models import find_model
from mlmcore.registry.parameters import Parameter, parameters
from mlmcore.reports.command import YIELDING
from mlmcore.runtime.folders import working_folder
from mlmcore.runtime.restoring import restoring_streams

MODEL, ESTIMATOR = "model__", "estimator__"  # Prefixes that keep generated flags apart.


def given(values: dict[str, Any], prefix: str) -> dict[str, Any]:
    """Take the generated flags of one kind out of `values`, and keep those that were typed."""
    taken = {key[len(prefix) :]: values.pop(key) for key in list(values) if key.startswith(prefix)}
    return {key: value for key, value in taken.items() if value is not None}


def _option(flag: str, prefix: str, parameter: Parameter, lead: str = "") -> click.Option:
    metadata, default = parameter.metadata, parameter.default
    words = [lead + metadata.get("help", "")]
    if "choices" in metadata:
        words.append(f"One of: {', '.join(metadata['choices']())}.")
    if isinstance(default, int | float | str | tuple):
        shown = ",".join(map(str, default)) if isinstance(default, tuple) else default
        words.append(f"[default: {shown}]")
    elif default is attrs.NOTHING:
        words.append("[required]")

    def read(context: click.Context, option: click.Parameter, text: str | None) -> Any:
        return None if text is None else parameter.read(parameter.name, text)

    return click.Option(
        [flag, prefix + parameter.name],
        metavar=metadata.get("metavar", "VALUE"),
        help=" ".join(words).strip(),
        callback=read,
    )


class ModelCommand(click.Command):
    """Finds MODEL among the arguments first, and adds its flags to the command's own."""

    with_estimators = False

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        taken = {"--help", *(flag for option in self.params for flag in option.opts)}
        extra: dict[str, list[click.Parameter]] = {"Model options": [], "Estimator options": []}

        def add(group: str, prefix: str, found: Mapping[str, Parameter], lead: str = "") -> None:
            for name, parameter in found.items():
                flag = "--" + name.lower().replace("_", "-")
                if name in YIELDING and flag in taken:
                    ctx.meta.setdefault("yielded", set()).add(flag)
                    taken.remove(flag)
                if flag in taken and prefix == MODEL:
                    flag = "--model" + flag[1:]
                if flag not in taken:
                    taken.add(flag)
                    extra[group].append(_option(flag, prefix, parameter, lead))

        ctx.meta["folder"] = working_folder()  # The model's file may move to one that it needs.
        if name := self._model_name(args):
            with restoring_streams():
                ctx.meta["model"] = find_model(name)
        kinds = ESTIMATORS.entries() if self.with_estimators else {}
        options = {estimator: parameters(kind) for estimator, kind in kinds.items()}
        for found in options.values():
            for key, parameter in found.items():
                owners = ", ".join(estimator for estimator in options if key in options[estimator])
                add("Estimator options", ESTIMATOR, {key: parameter}, f"({owners}) ")
        if name:
            add("Model options", MODEL, parameters(ctx.meta["model"]))
        ctx.meta["flags"] = extra
        return super().parse_args(ctx, args)

    def _model_name(self, args: list[str]) -> str | None:
        switches = [p for p in self.params if isinstance(p, click.Option) and p.is_flag]
        alone = {"--help", "-h", *(flag for option in switches for flag in option.opts)}
        words = iter(args)
        for word in words:
            if not word.startswith("-"):
                return word
            if "=" not in word and word.lower().replace("_", "-") not in alone:
                next(words, None)
        return None

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        groups = ctx.meta.get("flags", {}).values()
        return [*self._own(ctx), *(option for group in groups for option in group)]

    def _own(self, ctx: click.Context) -> list[click.Parameter]:
        """A flag that has given way to the model's becomes `--run-NAME`."""
        found = [*map(copy.copy, super().get_params(ctx))]
        for option in found:
            if option.opts[0] in ctx.meta.get("yielded", ()):
                option.opts = ["--run" + option.opts[0][1:]]
        return found

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        if "model" in ctx.meta and (text := summary(ctx.meta["model"])):
            with formatter.section("Model"):
                formatter.write_text(text)
        own = [each for each in self._own(ctx) if isinstance(each, click.Option)]
        groups = {"Model options": [], "Options": own, **ctx.meta["flags"]}
        for title, options in groups.items():
            if records := [record for o in options if (record := o.get_help_record(ctx))]:
                with formatter.section(title):
                    formatter.write_dl(records, col_max=24)


class EstimatingCommand(ModelCommand):
    with_estimators = True
