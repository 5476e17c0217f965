"""Options that come as a group: a command takes one dataclass, and its fields become options."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import wraps
from itertools import chain
from pathlib import Path
from typing import Any

from electrosense import ScanRequest
from electrosense_client.cli import options
from electrosense_client.files.recordings import Recording, read_recording
from electrosense_client.files.text import Source


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The same command as Typer needs it, with each group's fields in place of the group."""
    own = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {p.name: p.annotation for p in own if is_dataclass(p.annotation)}
    flat = [
        each.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for p in own
        for each in (
            inspect.signature(p.annotation).parameters.values() if p.name in groups else [p]
        )
    ]

    @wraps(command)
    def flattened(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{each.name: given.pop(each.name) for each in fields(group)})
        command(**given)

    flattened.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    flattened.__annotations__ = {each.name: each.annotation for each in flat}
    return flattened


@dataclass(frozen=True)
class Reading:
    """How to read a recording."""

    sensor: options.Sensor = None
    baseline_file: options.BaselineFile = None
    baseline_frames: options.BaselineFrames = None
    encoding: options.Encoding = None
    decimal: options.Decimal = None
    sheet: options.Sheet = None
    poses: options.Poses = None
    columns: options.Columns = None
    units: options.Units = None
    topics: options.Topics = None

    @property
    def is_given(self) -> bool:
        return any(vars(self).values())

    def opened(self, file: Path, **live: Any) -> Recording:
        """With its first frame read, so that a file with none makes no scan."""
        pairs: dict[str, Any] = {
            "columns": options.pairs("column", self.columns),
            "units": options.pairs("unit", self.units),
            "topics": self.topics or (),
        }
        recording = read_recording(file, **vars(self) | pairs | live)
        if (first := next(recording.frames, None)) is None:
            raise Source(file).fault("holds no frames")
        return replace(recording, frames=chain([first], recording.frames))


@dataclass(frozen=True)
class Judging:
    """How to reach a verdict."""

    most_targets: options.MostTargets = None
    method: options.Method = None
    inverse: options.Inverse = None
    ignorance: options.Ignorance = None
    scores: options.Scores = None

    def amended(self, request: ScanRequest, dictionary: str | None, **more: object) -> ScanRequest:
        return options.amended(request, dictionary, **vars(self), **more)
