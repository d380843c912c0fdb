"""What the command says beside its output."""

import functools
import shutil
import sys
import textwrap

import click


def tell(message: str) -> None:
    """On standard error: as one line for a log, and broken between words for a terminal."""
    if sys.stderr.isatty():
        width = min(shutil.get_terminal_size().columns, 100)
        wrap = functools.partial(textwrap.fill, break_long_words=False, break_on_hyphens=False)
        message = "\n".join(wrap(line, width) for line in message.splitlines())
    click.echo(message, err=True)
