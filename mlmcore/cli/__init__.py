"""The `mlmcore` command: every failure ends as one message and an exit status."""

import codecs
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import click

from mlmcore.cli.commands import cli
from mlmcore.cli.messages import tell
from mlmcore.interfaces.errors import InputError, MLMCError, RefusedError


def main(arguments: Sequence[str] | None = None) -> None:
    """Exit with 0 done, 1 failed, 2 bad input or refused, 3 target missed, 130 interrupted."""
    codecs.register_error("spelled", _spelled)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="spelled")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        sys.exit(_status(arguments))


def _spelled(error: UnicodeError) -> tuple[str, int]:
    from mlmcore.reports.spelling import spelled

    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(spelled, error.object[error.start : error.end])), error.end


def _status(arguments: Sequence[str] | None) -> int:
    try:
        return int(cli.main(arguments, "mlmcore", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message(), err=True)
        return 2
    except (click.Abort, KeyboardInterrupt):
        click.echo("Interrupted.", err=True)
        return 130
    except click.ClickException as error:
        return _fail(error.format_message(), 2)
    except Exception as error:
        if os.environ.get("MLMCORE_DEBUG"):
            raise
        if isinstance(error, MLMCError):
            return _fail(str(error), 2 if isinstance(error, InputError | RefusedError) else 1)
        return _fail(f"{type(error).__name__}: {error}. MLMCORE_DEBUG=1 shows where.", 1)


def _fail(message: str, status: int) -> int:
    tell(f"Error: {' '.join(message.split())}")
    return status


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    tell(f"Warning: {message}")
