"""Sciospec's text files, each of which holds one frame.

The header's first line says how many lines it has. Then each injection has a line with its two
channels, and one line for each frequency with every channel's real and imaginary voltage.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from electrosense import Frame, ScanRequest
from electrosense.arrays import Complex, Real
from electrosense.physics.wiring import Wiring
from electrosense.schema.frame import as_floats
from electrosense.schema.sensors import ElectrodeSensorSpec
from electrosense_client.files.logs.hints import Hints
from electrosense_client.files.logs.layouts import pairs_of
from electrosense_client.files.logs.phasor_arrays import in_phase
from electrosense_client.files.logs.phasor_columns import ROUNDED
from electrosense_client.files.logs.screening import NOWHERE
from electrosense_client.files.text import Source

SUFFIX = ".eit"
TIME, LOWEST, HIGHEST, IS_LOGARITHMIC, FREQUENCY_COUNT, MEASURE_MODE = 3, 4, 5, 6, 7, 13  # lines
SINGLE_ENDED = "1"


def frame_files(path: Path) -> list[Path]:
    """Those of a folder in the order of their numbers, or else the file itself."""
    paths = path.iterdir() if path.is_dir() else [path]
    own = [each for each in paths if Source(each).suffix == SUFFIX and each.name[0] != "."]
    return sorted(own, key=lambda each: re.sub(r"\d+", lambda n: n[0].zfill(20), each.name))


@dataclass(frozen=True)
class _Sweep:
    """One file."""

    time: float | None
    frequencies: Real
    injections: list[tuple[int, ...]]  # the channels at which the current goes in and out
    voltages: Complex  # (injections, frequencies, channels)
    channels: list[int]  # that are in use, as they are numbered from 1

    @classmethod
    def read(cls, source: Source) -> "_Sweep":
        lines = source.text().splitlines()
        with source.parsing("not a Sciospec frame, or one that was cut off"):
            header = [each.strip() for each in lines[: int(lines[0])]]
            rows = [each.replace(",", ".").split() for each in lines[len(header) :] if each.strip()]
            low, high = (float(header[n].replace(",", ".")) for n in (LOWEST, HIGHEST))
            count = int(header[FREQUENCY_COUNT])
            if not 0 < count < len(rows) or len(rows) % (count + 1):
                raise ValueError(f"{len(rows)} lines are not injections of {count} frequencies")
            spaced = np.geomspace if int(header[IS_LOGARITHMIC]) else np.linspace
            injections = [(int(first), int(second)) for first, second in rows[:: count + 1]]
            del rows[:: count + 1]
            if len(set(map(len, rows))) > 1:
                raise ValueError("its lines of voltages differ in length")
            voltages = np.array(rows, float).view(complex).reshape(len(injections), count, -1)
        if (mode := [*header[MEASURE_MODE:], SINGLE_ENDED][0]).isdigit() and mode != SINGLE_ENDED:
            raise source.fault(f"its measure mode is {mode}; only single-ended files are read")
        listed = [each for each in header if each.startswith("MeasurementChannels:")]
        channels = list(map(int, re.findall(r"\d{1,4}", "".join(listed))))
        channels = channels or list(range(1, voltages.shape[2] + 1))
        if len(channels) == voltages.shape[2]:  # only those in use were written
            placed = np.full((*voltages.shape[:2], max(channels) + 1), np.nan, complex)
            placed[..., channels] = voltages
        else:
            placed = np.insert(voltages, 0, np.nan, axis=2)
        in_use = [each for each in channels if each < placed.shape[2]]
        return cls(_time(header[TIME]), spaced(low, high, count), [*injections], placed, in_use)

    def readings(self, source: Source, request: ScanRequest, wiring: Wiring) -> Complex:
        """In a frame's order. Without `frequencies` they are those of the file's first one."""
        count = wiring.weights.shape[1]
        driven = sorted({channel for pair in self.injections for channel in pair})
        channels = driven if len(driven) == count else self.channels[:count]
        if len(channels) < count or not set(driven) <= set(channels) <= set(self.channels):
            raise source.fault(
                f"it drives {len(driven)} of {len(self.channels)} channels, which does not suit "
                f"the sensor's {count} electrodes"
            )
        tones = [self._tone(source, each) for each in request.frequencies or self.frequencies[:1]]
        drives = pairs_of(wiring.polarities)
        voltages = np.full((len(tones), len(wiring.polarities), count), np.nan, complex)
        for (first, second), own in zip(self.injections, self.voltages, strict=True):
            if (drive := drives.get((channels.index(first), channels.index(second)))) is None:
                raise source.fault(
                    f"the injection {first} {second} is not among the sensor's drives"
                )
            voltages[:, drive[0]] = drive[1] * own[tones][:, channels]
        assert isinstance(request.sensor, ElectrodeSensorSpec)
        return np.ravel(voltages @ np.transpose(request.sensor.channels or np.eye(count)))

    def _tone(self, source: Source, frequency: float) -> int:
        off = np.abs(self.frequencies / frequency - 1)
        if not off.min() < ROUNDED:
            own = ", ".join(f"{each:g}" for each in self.frequencies[:20])
            raise source.fault(f"it has no frequency of {frequency:g} Hz, only {own}")
        return int(off.argmin())


class SciospecFrames:
    def __init__(self, source: Source) -> None:
        self._source, self._paths, self.done = source, frame_files(source.path), 0.0

    def frames(self, request: ScanRequest, hints: Hints) -> Iterator[Frame]:
        if not isinstance(request.sensor, ElectrodeSensorSpec) or request.measures != "voltage":
            raise self._source.fault(
                "Sciospec's files need a sensor of electrodes that read voltage"
            )
        wiring, times = Wiring(request.sensor, request.measures, 1.0), []
        volt = hints.scales(self._source, "readings", ["v"])[0]

        def phasors() -> Iterator[Complex]:
            for number, path in enumerate(self._paths, 1):
                source = replace(self._source, path=path)
                sweep, self.done = _Sweep.read(source), number / len(self._paths)
                times.append(sweep.time)
                yield volt * sweep.readings(source, request, wiring)

        each = (
            map(as_floats, phasors()) if request.frequencies else in_phase(self._source, phasors())
        )
        return (Frame(NOWHERE, values, time=times.pop()) for values in each)


def _time(text: str) -> float | None:
    try:
        return datetime.strptime(text, "%Y.%m.%d. %H:%M:%S.%f").replace(tzinfo=UTC).timestamp()
    except ValueError:
        return None
