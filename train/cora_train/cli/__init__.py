"""The `cora` command. Each subcommand imports the numerical libraries only when it runs."""

import importlib
import os
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import click

from cora_train.cli.common import echo
from cora_train.reports.console import tolerant_streams
from cora_train.runner.progress import reported

# Each module here but `common` defines the command of its own name.
_COMMANDS = [
    getattr(importlib.import_module(f"{__name__}.{module.name}"), module.name)
    for module in pkgutil.iter_modules(__path__)
    if module.name != "common"
]
for _command in _COMMANDS:  # One heartbeat for all its phases, which `--help` does not start.
    _command.callback = reported("")(_command.callback)


class _Group(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except EOFError as error:  # Click would take it for the user's Ctrl-D.
            cause = " ".join([str(error) or "EOFError", *getattr(error, "__notes__", ())])
            raise OSError(
                f"a file or connection ended too early: {cause}. CORA_DEBUG=1 shows which"
            ) from error


@click.group(
    cls=_Group, commands=_COMMANDS, context_settings={"help_option_names": ["-h", "--help"]}
)
@click.version_option(package_name="cora-gym")
def cora() -> None:
    """Compare, train and plan with agents that give users resources from a budget."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Bad input ends in one line; set CORA_DEBUG=1 for the traceback."""
    with tolerant_streams():
        _run(arguments)


def _run(arguments: Sequence[str] | None) -> None:
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("Warning", message)
            cora.main(arguments, prog_name="cora", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(2)
    except click.ClickException as error:
        _fail(error.format_message(), 2)
    except click.Abort:
        _fail("interrupted; finished work is kept", 130)
    except (ValueError, TypeError, OSError, ImportError) as error:
        if os.environ.get("CORA_DEBUG"):
            raise
        _fail(" ".join([str(error), *getattr(error, "__notes__", ())]), 1)


def _say(kind: str, message: object) -> None:
    echo(f"{kind}: " + " ".join(str(message).split()), err=True)


def _fail(message: str, status: int) -> NoReturn:
    _say("Error", message)
    sys.exit(status)
