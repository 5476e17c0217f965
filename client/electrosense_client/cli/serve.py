"""`electrosense serve` and `electrosense backup`."""

import inspect
import os
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from electrosense.errors import InputError
from electrosense.settings import Settings
from electrosense.storage.backup import back_up
from electrosense_client.cli.terminal import say


def serve(**flags: Any) -> None:
    """Run the service. Each flag is also a variable: --max-orbits is ELECTROSENSE_MAX_ORBITS."""
    from electrosense.server.run import (
        Server,
    )  # FastAPI is slow to import, and few commands need it

    Server(Settings(**{name: value for name, value in flags.items() if value is not None})).run()


def backup(
    folder: Annotated[Path, Argument(help="A new folder, which `serve --data` can then open")],
    data: Annotated[Path | None, Option(help=Settings.model_fields["data"].description)] = None,
) -> None:
    """Copy the data folder, even while its server runs."""
    if data is None and os.environ.get("ELECTROSENSE_STORE"):
        raise InputError(
            "bad_request", "ELECTROSENSE_STORE is set: back NATS up with its own tools"
        )
    named = os.environ.get("ELECTROSENSE_DATA")
    back_up(data or (Path(named) if named else Settings.model_construct().data), folder)
    say(f"Wrote {folder}")


def _flag(name: str) -> inspect.Parameter:
    field = Settings.model_fields[name]
    kind: Any = field.annotation if field.annotation in (int, float, bool, Path) else str
    shown = str(field.default) if type(field.default) in (int, float, str) else False
    option = Option(f"--{name.replace('_', '-')}", help=field.description, show_default=shown)
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[kind | None, option],
    )


# The flags are the settings, so that the two cannot drift apart.
serve.__signature__ = inspect.Signature([_flag(name) for name in Settings.model_fields])  # type: ignore[attr-defined]
