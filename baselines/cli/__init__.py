"""The `femto-gym` command."""

import io
import logging
import sys
from collections.abc import Sequence

import typer

from baselines.cli.benchmark import benchmark
from baselines.cli.compare import compare
from baselines.cli.help import HELP_ALL, GuidedCommand
from baselines.cli.inspect import inspect
from baselines.cli.render import render
from baselines.cli.reproduce import reproduce
from baselines.cli.solve import solve
from baselines.cli.terminal import complain, escaped, never_silent, say
from baselines.cli.train import train
from femto_gym.errors import InputError

app = typer.Typer(
    help="Cell association in two-tier networks: train agents, and compare them with baselines.",
    epilog="To begin, run `femto-gym train`. Each command has a --help of its own.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help", HELP_ALL], "max_content_width": 100},
)
for _command in (train, compare, benchmark, solve, inspect, reproduce, render):
    app.command(cls=GuidedCommand, short_help=_command.__doc__)(_command)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        say(prefix + escaped(record.getMessage()))


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit. A user's mistake gets one message and the status 2."""
    for stream in (sys.stdout, sys.stderr):
        # Redirected output on Windows has a code page that lacks Greek letters and most scripts.
        if isinstance(stream, io.TextIOWrapper) and stream.errors != "backslashreplace":
            stream.reconfigure(errors="backslashreplace")
    log, notes = logging.getLogger("femto_gym"), _Notes()
    level = log.level
    log.addHandler(notes)
    log.setLevel(logging.INFO)
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    try:
        with never_silent():
            app(arguments, prog_name="femto-gym", obj=arguments)
    except (InputError, OSError) as error:
        complain(str(error))
        sys.exit(2)
    except MemoryError:
        complain("out of memory; try fewer users, stations or environments")
        sys.exit(2)
    finally:
        log.removeHandler(notes)
        log.setLevel(level)
