"""The `electrosense` command."""

import sys
import warnings
from importlib.metadata import version
from typing import Annotated, Any, NoReturn

import typer
from pydantic import ValidationError
from threadpoolctl import threadpool_limits

from electrosense import ElectrosenseError, InputError
from electrosense.schema.requests import describe
from electrosense_client.cli import (
    analysis,
    demo,
    dictionaries,
    recordings,
    scans,
    sensors,
    serve,
    simulate,
)
from electrosense_client.cli.options import BAD_INPUT, SERVICE_FAILED
from electrosense_client.cli.terminal import complain
from electrosense_client.files.text import FileWarning

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (
    demo.demo,
    serve.serve,
    simulate.simulate,
    recordings.replay,
    recordings.classify,
    scans.status,
    scans.export,
    analysis.plan,
    analysis.study,
):
    app.command()(command)
app.add_typer(dictionaries.app, name="dictionary")
app.add_typer(sensors.app, name="sensor")


def _print_version(wanted: bool) -> None:
    if wanted:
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


def _warn(message: Warning | str, *_: Any, **__: Any) -> None:
    complain("warning", str(message))


def _fail(message: str, code: int) -> NoReturn:
    complain("error", message)
    sys.exit(code)


def main() -> None:
    threadpool_limits(1)  # threaded BLAS only slows matrices this small
    warnings.showwarning = _warn
    warnings.simplefilter("always", FileWarning)
    sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        app(prog_name="electrosense")
    except ElectrosenseError as error:
        mistaken = isinstance(error, InputError) or error.code == "not_found"
        _fail(error.message, BAD_INPUT if mistaken else SERVICE_FAILED)
    except ValidationError as error:
        _fail(describe(error.errors()), BAD_INPUT)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), BAD_INPUT)
