"""The `diqkd` command. Its modules import the heavy ones inside each command, so that `--help` answers at once."""

import atexit
import gc
import io
import logging
import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from types import FrameType
from typing import Annotated, NoReturn

import typer

from security.search.work import UndecidedError
from sim.basics import values
from sim.basics.errors import HashMismatchError, InputError, TableError, WorkersLostError
from sim.basics.files import one_command
from sim.basics.views import printable
from sim.cli import campaigns, certificates, devices, lab, planning, running, serving
from sim.cli.help import GroupedCommand
from sim.cli.output import write_out

app = typer.Typer(add_completion=False, rich_markup_mode=None, context_settings={"help_option_names": ["-h", "--help"]})
for command in (
    planning.plan,
    planning.compare,
    devices.devices,
    running.run,
    campaigns.collect,
    campaigns.report,
    lab.bell,
    running.distill,
    serving.serve,
    certificates.certify,
    certificates.verify,
):
    app.command(cls=GroupedCommand)(command)


@app.callback(invoke_without_command=True)
def _overview(
    context: typer.Context, version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False
) -> None:
    """Simulate device-independent quantum key distribution, from Bell rounds to keys.

    Exit status: 0 done; 1 workers lost; 2 bad input; 3 no key, or a check fails; 130 or 143 interrupted.
    """
    if version:
        from importlib.metadata import version as installed

        write_out(f"diqkd-sim {installed('diqkd-sim')}\n")
        raise typer.Exit
    if context.invoked_subcommand is None:
        write_out(context.get_help() + "\n")


class _Interrupted(BaseException):
    pass


def _interrupt(number: int, _: FrameType | None) -> NoReturn:
    for each in (signal.SIGINT, signal.SIGTERM):  # so that nothing cuts the cleaning up short
        signal.signal(each, signal.SIG_IGN)
    raise _Interrupted(number)


def _once_for_options() -> Callable[[logging.LogRecord], bool]:
    """A sweep plans many times with the same options. Each warning about them is shown once."""
    shown: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        new = record.getMessage() not in shown
        if record.name == values.__name__:
            shown.add(record.getMessage())
        return new

    return is_new


@one_command()
def invoke(arguments: list[str]) -> int:
    """Run one command line, and return its exit status."""
    handler, loggers = logging.StreamHandler(), [logging.getLogger(name) for name in ("sim", "security")]
    handler.addFilter(_once_for_options())
    for logger in loggers:
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
    try:
        status: int = typer.main.get_command(app).main(arguments, prog_name="diqkd", standalone_mode=False) or 0
        write_out("")
        return status
    except TableError as error:
        print("Error:", "\n".join(map(printable, str(error).split("\n"))), file=sys.stderr)
        return 2
    except (InputError, UndecidedError) as error:
        message, status = str(error), 2
    except HashMismatchError as error:
        message, status = str(error), 3
    except typer.TyperException as error:
        message, status = getattr(error, "format_message", error.__str__)(), 2
    except OSError as error:
        message, status = f"{error.filename or 'a file'} could not be read or written: {error.strerror or error}.", 2
    except MemoryError:
        message, status = "memory ran out; lower --rounds.", 2
    except WorkersLostError as error:
        message, status = f"{error} A campaign keeps its finished trials, and resumes with the same command.", 1
    finally:
        for logger in loggers:
            logger.removeHandler(handler)
    print(f"Error: {printable(message)}", file=sys.stderr)
    return status


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our matrices are tiny, and idle BLAS threads spin
    gc.set_threshold(20_000)  # importing makes a million objects that stay, and collecting them again and again is slow
    atexit.register(gc.freeze)  # nor need they be looked at when the process ends
    if isinstance(sys.stdout, io.TextIOWrapper):
        # With a buffer even under PYTHONUNBUFFERED, where Python would lose the rest of a short write in silence.
        sys.stdout = open(sys.stdout.fileno(), "w", encoding=sys.stdout.encoding, errors="replace", closefd=False)  # noqa: SIM115
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    try:
        status = invoke(sys.argv[1:])
        if status and sys.stdout:
            with suppress(OSError):  # output that could not be written was reported, and is not tried again at exit
                sys.stdout.close()
        sys.exit(status)
    except BaseException as error:
        cause: BaseException | None = error
        while cause and not isinstance(cause, _Interrupted):  # compiled code wraps it in a SystemError
            cause = cause.__cause__ or cause.__context__
        if not cause:
            raise
        print(
            "\nInterrupted. No file is half written. A campaign or a server resumes with the same command, and a "
            "site's log is spent only if that was said above.",
            file=sys.stderr,
            flush=True,
        )
        os._exit(128 + cause.args[0])  # without waiting for threads in compiled code
