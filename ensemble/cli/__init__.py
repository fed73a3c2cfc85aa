"""The `ensemble` command: argument parsing and printing, nothing else.

Each subcommand is the `command` of the module with its name. A module imports the library inside
its function, so that `--help` and mistakes in arguments are answered at once.
"""

import importlib
import logging
import os
import sys
import traceback

import click

from ensemble.errors import EnsembleError
from ensemble.version import VERSION

COMMANDS = (
    "jobs",
    "init",
    "plan",
    "run",
    "resume",
    "submit",
    "status",
    "cancel",
    "verify",
    "replay",
    "query",
    "report",
    "network",
    "observed",
)
INTERRUPTED = 130


def _debug_option() -> click.Option:
    return click.Option(
        ["--debug"], is_flag=True, expose_value=False, help="Show the traceback of an error."
    )


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"{__name__}.{cmd_name}").command
        command.name = cmd_name
        if not any(parameter.name == "debug" for parameter in command.params):
            command.params.append(_debug_option())
        return command


@click.group(
    cls=Commands, params=[_debug_option()], context_settings={"help_option_names": ["-h", "--help"]}
)
@click.version_option(VERSION, prog_name="stability-ensemble")
def commands() -> None:
    """Run ensembles of ecological stability models, and query their results."""


def main() -> None:
    """Run a subcommand, and turn its outcome into a message and an exit status."""
    log = logging.getLogger("ensemble")
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        status = commands.main(prog_name="ensemble", standalone_mode=False)
        sys.stdout.flush()
    except click.ClickException as error:
        error.show()
        status = error.exit_code
    except (click.Abort, KeyboardInterrupt):
        click.echo("Interrupted.", err=True)
        status = INTERRUPTED
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 0
    except Exception as error:
        status = _explain(error)
    sys.exit(status or 0)


def _explain(error: Exception) -> int:
    if "--debug" in sys.argv:
        traceback.print_exception(error)
    if isinstance(error, EnsembleError):
        click.echo(str(error), err=True)
        return error.exit_status
    if isinstance(error, OSError) and error.filename:
        click.echo(f"{error.filename}: {error.strerror}.", err=True)
        return 2
    click.echo(f"{type(error).__name__}: {error}\nAdd --debug to see where this arose.", err=True)
    return 1
