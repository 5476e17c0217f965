"""The `electrosense` command."""

import os
import signal
import sys
import warnings
from importlib import import_module
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperGroup

from electrosense.errors import ElectrosenseError, InputError

BAD_INPUT, SERVICE_FAILED, INTERRUPTED = 2, 3, 130
# Each is imported only when it is chosen, so its line in --help is written here.
COMMANDS = {
    "demo": ("demo", "Start a server, stream a simulated scan to it, and watch the belief form."),
    "serve": ("serve", "Run the service."),
    "backup": ("serve", "Copy the data folder, even while its server runs."),
    "simulate": ("simulate", "Simulate a dive, and stream it or write it to a file."),
    "replay": ("replay", "Stream a recording to a server as its data come, and print its verdict."),
    "classify": ("recordings", "Print a recording's verdict, with no server."),
    "evaluate": (
        "evaluate",
        "Classify a folder of recordings, and compare them with their labels.",
    ),
    "calibrate": ("calibrate", "Fit a sensor's places, contacts and gains to a known object."),
    "status": ("scans", "Show a scan's verdict, or list the scans."),
    "finish": ("scans", "Close a scan to more frames, and show its verdict."),
    "delete": ("scans", "Delete a scan and its frames for good."),
    "export": ("export", "Save a scan's frames, or a figure of its result."),
    "plan": ("plan", "Predict each orbit's errors before anyone dives, for one sensor or two."),
    "study": ("study", "Repeat the paper's experiment, with `fit` beside its descriptors."),
    "dictionary": ("dictionaries", "Build, inspect and upload dictionaries of shapes."),
    "sensor": ("sensors", "Describe a sensor in a TOML file."),
}


class _Commands(TyperGroup):
    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        name, _, rest = super().resolve_command(ctx, args)
        command = name and _loaded(name)
        return name, command, _pairs_apart(command, rest) if command else rest


def _pairs_apart(command: Any, arguments: list[str]) -> list[str]:
    """An option of two numbers takes 1,2 as well as 1 2."""
    of_pairs = {name for each in command.params if each.nargs == 2 for name in each.opts}
    apart: list[str] = []
    for argument in arguments:
        name, _, value = argument.partition("=")
        if name in of_pairs and value:
            apart.append(name)
            argument = value
        is_whole = bool(apart) and apart[-1] in of_pairs and argument.count(",") == 1
        apart += filter(None, argument.split(",")) if is_whole else [argument]
    return apart


def _loaded(name: str) -> Any:
    from threadpoolctl import threadpool_limits

    from electrosense_client.files.text import FileWarning

    module = import_module(f"{__name__}.{COMMANDS[name][0]}")
    threadpool_limits(1)  # threaded BLAS only slows matrices this small
    warnings.simplefilter("always", FileWarning)
    holder = typer.Typer()
    if hasattr(module, "app"):
        holder.add_typer(module.app, name=name)
    else:
        holder.command(name)(getattr(module, name))
    return typer.main.get_group(holder).commands[name]


app = typer.Typer(
    cls=_Commands, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)
for _name, (_, _summary) in COMMANDS.items():
    app.command(_name, help=_summary)(lambda: None)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("electrosense"))
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version")
    ] = False,
) -> None:
    """Name the shape that an electric-sensing robot is circling.

    Exit codes: 0 done, 2 bad input, 3 the server or store failed, 4 not identified (with --check).
    """


def _complain(kind: str, message: str) -> None:
    from electrosense_client.cli.terminal import complain

    complain(kind, message)


def _fail(message: str, code: int) -> NoReturn:
    _complain("error", message)
    sys.exit(code)


def _interrupt(*_: object) -> NoReturn:
    """The first Ctrl-C tidies up. A second would break into that, so it just ends the process."""
    signal.signal(signal.SIGINT, lambda *_: os._exit(INTERRUPTED))
    raise KeyboardInterrupt


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # or idle threads spin through the start-up
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt)
    if os.getpid() == 1:  # a container's first process ignores signals that it has no handler for
        signal.signal(signal.SIGTERM, lambda number, _: os._exit(128 + number))
    warnings.showwarning = lambda message, *_, **__: _complain("warning", str(message))
    sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        app(prog_name="electrosense")
    except ElectrosenseError as error:
        mistaken = isinstance(error, InputError) or error.code == "not_found"
        _fail(error.message, BAD_INPUT if mistaken else SERVICE_FAILED)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), BAD_INPUT)
    except ValueError as error:
        from pydantic import ValidationError

        from electrosense.schema.requests import describe

        if not isinstance(error, ValidationError):
            raise
        _fail(describe(error.errors()), BAD_INPUT)
