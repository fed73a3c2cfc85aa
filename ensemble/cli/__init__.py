"""The `ensemble` command: argument parsing and printing, nothing else.

A command imports the library inside its function, so that `--help` and mistakes in arguments are
answered at once.
"""

import gc
import logging
import os
import sys
import traceback

import click

from ensemble.cli import checking, deposit, jobs, network, observed, results, running
from ensemble.errors import EnsembleError
from ensemble.version import VERSION

COMMANDS = {
    "jobs": jobs.jobs,
    "init": jobs.init,
    "plan": running.plan,
    "run": running.run,
    "resume": running.resume,
    "submit": running.submit,
    "status": checking.status,
    "cancel": running.cancel,
    "verify": checking.verify,
    "replay": checking.replay,
    "query": results.query,
    "export": results.export_table,
    "sensitivity": results.sensitivity,
    "report": results.report,
    "pack": deposit.pack,
    "unpack": deposit.unpack,
    "network": network.command,
    "observed": observed.command,
}
INTERRUPTED = 130


debug_option = click.option(
    "--debug", is_flag=True, expose_value=False, help="Show the traceback of an error."
)


class Commands(click.Group):
    """Lists the commands in the order of their use, rather than the alphabet's."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@debug_option
@click.version_option(VERSION, prog_name="stability-ensemble")
def commands() -> None:
    """Run ensembles of ecological stability models, and query their results."""


for name, command in COMMANDS.items():
    commands.add_command(debug_option(command), name)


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
    gc.freeze()  # Or Python would search all that it has imported for garbage as it exits.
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
