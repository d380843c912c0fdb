"""The group of commands, and those that need no NumPy."""

import click

from mlmcore import __version__
from mlmcore.cli import scaffold
from mlmcore.interfaces.errors import match_name
from mlmcore.registry.catalog import ESTIMATORS, MODELS, STATISTICS, TEMPLATES


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        from mlmcore.cli.estimating import COMMANDS

        for command in COMMANDS:
            self.add_command(command)
        return super().list_commands(ctx)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        names = [cmd_name] if cmd_name in self.commands else self.list_commands(ctx)
        return self.commands[match_name("command", cmd_name, names)]


SETTINGS = {
    "help_option_names": ["-h", "--help"],
    "token_normalize_func": lambda token: token.lower().replace("_", "-"),
}


@click.group(cls=Commands, context_settings=SETTINGS)
@click.version_option(__version__, message="mlmcore %(version)s")
def cli() -> None:
    """Multilevel Monte Carlo with error bars that hold.

    Start with `mlmcore run goldstein-taylor`. `mlmcore run MODEL --help` shows a model's flags.
    """


@cli.command("list")
def list_() -> None:
    """List the installed models, estimators and statistics."""
    formatter = click.HelpFormatter()
    catalogs = {"Models": MODELS, "Estimators": ESTIMATORS, "Statistics": STATISTICS}
    for title, catalog in catalogs.items():
        with formatter.section(title):
            rows = [*catalog.summaries().items()]
            formatter.write_dl(rows or [("(none)", "")])
    click.echo(formatter.getvalue(), nl=False)
    for catalog in catalogs.values():
        catalog.require_one_owner()


class TemplateCommand(click.Command):
    """Has one flag for each template that a plugin offers."""

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        if "templates" not in ctx.meta:
            ctx.meta["templates"] = [
                click.Option(
                    [f"--{name}", "template"], flag_value=name, help=f"Start from a {name} model."
                )
                for name in TEMPLATES.names()
            ]
        return [*ctx.meta["templates"], *super().get_params(ctx)]


@cli.command("new-plugin", cls=TemplateCommand)
@click.argument("name")
def new_plugin(name: str, template: str | None = None) -> None:
    """Write an installable plugin, with tests, into the new folder NAME."""
    registered = scaffold.write_plugin(name, template)
    click.echo(f"Wrote {name}/. Next:\n  pip install -e ./{name}\n  mlmcore run {registered}")
