"""What is kept of a sample, and which differences from it count as a move."""

import json
import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import asdict, is_dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from electrosense import Verdict
from electrosense.scan.finder import Finder
from electrosense.scan.pipeline import Pipeline

EXPECTED = Path(__file__).with_name("expected.json")
# Another processor rounds differently, and a fit then stops a little earlier or later. These cover
# that in the plane. The first is of probabilities, and of all that a trial returns.
TOLERANCE, LENGTH_TOLERANCE = 0.02, 0.01  # the second is over the target's radius
MOST_VERDICTS = 6  # of a sample, evenly spread and with the last among them


def result_of(sample: Callable[[], object]) -> dict[str, Any]:
    """What the sample returns, and the verdicts that were reached on the way."""
    verdicts: list[Verdict] = []

    def keeping(owner: type, name: str) -> AbstractContextManager[object]:
        reach = getattr(owner, name)

        def kept(*arguments: Any) -> Verdict:
            verdicts.append(reach(*arguments))
            return verdicts[-1]

        return mock.patch.object(owner, name, kept)

    # Every verdict that is reported passes through one of these: the centre's, or the search's.
    with keeping(Pipeline, "_completed"), keeping(Finder, "verdict"):
        returned = sample()
    step = max(math.ceil(len(verdicts) / MOST_VERDICTS), 1)
    chosen = verdicts[::-step][::-1]
    return _plain({"returns": returned, "verdicts": list(map(_digest, chosen))})


def _digest(verdict: Verdict) -> dict[str, Any]:
    return {
        "frames": verdict.frames,
        "state": verdict.state,
        "best_match": verdict.best_match,
        "betp": max(verdict.betp.values()),
        "warnings": " ".join(sorted(warning.code for warning in verdict.warnings)),
        "advice": verdict.advice.action,
        "descriptors": [verdict.descriptors.best_match, max(verdict.descriptors.betp.values())],
        "targets": [
            {
                "state": each.state,
                "best_match": each.best_match,
                "radius": each.radius,
                "position": each.position,
            }
            for each in verdict.targets
        ],
    }


def _plain(value: Any) -> Any:
    """As JSON will give it back. Five decimals are finer than any tolerance here."""
    if is_dataclass(value):
        value = asdict(value)
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, float):
        if not math.isfinite(value):
            return str(value)
        return round(value, 5) if abs(value) >= 0.01 else float(f"{value:.3g}")
    return value


def moves(before: Any, now: Any, path: str = "", tolerance: float | None = None) -> Iterator[str]:
    """A line for each difference that is more than rounding would explain."""
    if isinstance(before, dict) and isinstance(now, dict):
        for key in before | now:
            is_length = key in ("radius", "position") and "radius" in before
            own = LENGTH_TOLERANCE * before["radius"] if is_length else None
            yield from moves(before.get(key), now.get(key), f"{path}.{key}".lstrip("."), own)
    elif isinstance(before, list) and isinstance(now, list) and len(before) == len(now):
        for number, pair in enumerate(zip(before, now, strict=True)):
            yield from moves(*pair, f"{path}[{number}]", tolerance)
    elif isinstance(before, float) and isinstance(now, float):
        if abs(now - before) > (tolerance or TOLERANCE * max(abs(before), 1)):
            yield f"{path}: {before} → {now}"
    elif before != now:
        yield f"{path}: {json.dumps(before)} → {json.dumps(now)}"


def load() -> dict[str, Any]:
    return json.loads(EXPECTED.read_text()) if EXPECTED.exists() else {}


def save(results: dict[str, Any]) -> None:
    """A line for each sample, so that a diff shows which ones moved."""
    lines = (
        f"{json.dumps(name)}: {json.dumps(results[name], separators=(',', ':'))}"
        for name in sorted(results)
    )
    EXPECTED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
