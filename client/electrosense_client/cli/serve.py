"""`electrosense serve`."""

import inspect
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from electrosense.settings import Settings


def serve(**flags: Any) -> None:
    """Run the service. Each flag is also a variable: --max-orbits is ELECTROSENSE_MAX_ORBITS."""
    from electrosense.server.run import (
        Server,
    )  # FastAPI is slow to import, and few commands need it

    Server(Settings(**{name: value for name, value in flags.items() if value is not None})).run()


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
