"""Times as logs give them, in seconds. One that cannot be read is None."""

import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime

import numpy as np

from electrosense_client.files.text import Source
from electrosense_client.files.units import unit_of

DAY = 86_400
SINCE_1970 = ((1e17, 1e-9), (1e14, 1e-6), (1e11, 1e-3))  # the least of each: the year 1973
# Days that fall between 1970 and 2100 as a spreadsheet and as MATLAB count them.
SERIALS = ((25_569, 73_051), (719_529, 767_011))
SERIAL_STEP = 2e-4  # 17 s as days; as seconds it would be 5 kHz
CLOCK = re.compile(
    r"(?<![\d:])(?:(\d+):)?(\d{1,2}):(\d\d)(?:[.,:](\d+))?(?:\s*([ap])\.?m\b)?", re.IGNORECASE
)


class Clock:
    """With no `unit`, a `sample` of the numbers says what they count."""

    def __init__(self, source: Source, unit: str, sample: Iterable[float]) -> None:
        self._source, self._warned = source, False
        self._last, self._wrapped = -math.inf, 0.0
        numbers = np.array([each for each in sample if math.isfinite(each)])
        known = (unit_of(word, "time") for word in re.findall(r"[^\W\d_]+", unit)[:1])
        size = next((each.size for each in known if each), None)
        self._size, self._zero = size or 1.0, 0.0
        if not len(numbers) or size not in (None, DAY):
            return
        usual, steps = np.median(numbers), np.diff(np.unique(numbers))
        days = size or (len(steps) and np.median(steps) < SERIAL_STEP)
        zero = next((first for first, last in SERIALS if first < usual < last), None)
        if days and zero:
            self._size, self._zero = DAY, zero
        elif not size:
            self._size = next((tick for least, tick in SINCE_1970 if usual > least), 1.0)
            if unit and self._size == 1 and not re.search("utc|unix|epoch", unit):
                source.warn(f"time: the unit {unit!r} is not known, and is taken for seconds")

    def of_number(self, number: float) -> float | None:
        seconds = (number - self._zero) * self._size
        return seconds if math.isfinite(seconds) else None

    def of_text(self, text: str, line: int) -> float | None:
        try:
            moment = datetime.fromisoformat(re.sub(r"^(\d{4})[/.](\d\d)[/.]", r"\1-\2-", text))
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        except (ValueError, OverflowError):
            if match := CLOCK.search(text[:100]):  # a date like 03/04 is in doubt, and not needed
                return self._of_clock(*match.groups())
        if not self._warned:
            self._warned = True
            self._source.warn(f"the time {text[:40]!r} cannot be read; such frames have none", line)
        return None

    def _of_clock(
        self, hours: str | None, minutes: str, seconds: str, fraction: str | None, half: str | None
    ) -> float:
        hour = int(hours or 0)
        if half:
            hour = hour % 12 + 12 * (half.lower() == "p")
        time = 3600 * hour + 60 * int(minutes) + float(f"{seconds}.{fraction or 0}")
        period = DAY if hours else 3600
        if time < self._last - period / 2:  # past midnight, or past the hour
            self._wrapped += period
        self._last = time
        return time + self._wrapped
