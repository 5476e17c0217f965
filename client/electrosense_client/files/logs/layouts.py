"""The orders in which instruments write a frame's readings, and which of them a log has.

A frame's own order is every channel of drive 0, then every channel of drive 1, and so on.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from pydantic import Field

from electrosense import Frame, ScanRequest
from electrosense.arrays import Indices, Mask, Real, components
from electrosense.model.baseline import MOST_MISMATCH, Baseline
from electrosense.physics.assembly import Assembly
from electrosense.physics.rig import Rig
from electrosense.physics.wiring import Wiring
from electrosense.schema.fields import Spec
from electrosense.schema.frame import as_floats
from electrosense.schema.sensors import ElectrodeSensorSpec
from electrosense_client.files.text import Source

# Thresholds. A layout is ruled out if it leaves this many times the best one's mismatch. Right ones
# leave 0.14 on a real tank and about 0.3 in deep water, and wrong ones 0.7 or more.
RULED_OUT = 1.7
# A reading of under this share of its drive's median is a near balance, which an object can tip.
NEAR_ZERO = 0.25
ALIKE = 0.02  # two layouts whose baselines differ by less are one, as by reciprocity


class ChannelOrder(Spec):
    """What a sensor file says of its logs. None is what it leaves open."""

    rotating: bool | None = Field(None, strict=True)
    skip_driven: bool | None = Field(None, strict=True)


@dataclass(frozen=True)
class Arrangement:
    """Where each of a log's readings belongs in a frame, and what it is to be multiplied by."""

    slots: Indices
    size: int  # of a frame, in readings
    signs: Real | float = 1.0
    says: tuple[str, ...] = ()  # how it differs from a frame's own order

    def applied(self, values: object, request: ScanRequest) -> Real:
        """A frame's values, with NaN for the readings that the log lacks."""
        tones, parts = len(request.frequencies or [0]), 2 if request.frequencies else 1
        given = as_floats(np.asarray(values)).reshape(tones, len(self.slots), parts)
        arranged = np.full((tones, self.size, parts), np.nan)
        arranged[:, self.slots] = given * np.reshape(self.signs, (-1, 1))
        return arranged.ravel()


def log_layouts(request: ScanRequest) -> list[tuple[int, int]]:
    """The drives and channels that a log may hold: all, or without those on a driven electrode."""
    whole, kept = request.sensor.layout, int(_is_undriven(request).sum())
    if not 0 < kept < math.prod(whole):
        return [whole]
    return [whole, (1, kept) if kept % whole[0] else (whole[0], kept // whole[0])]


def values_each(request: ScanRequest) -> int:
    """How many of a frame's values one reading has."""
    return 2 * len(request.frequencies or ()) or 1


def by_electrodes(
    source: Source, request: ScanRequest, quadruples: Real
) -> tuple[Mask, Arrangement]:
    """For readings that each name their drive's two electrodes, and then their channel's two.

    The mask says which of them the sensor has. Electrodes count from 1, unless one is numbered 0.
    """
    wiring, (_, channels) = _wiring(request), request.sensor.layout
    numbers = (quadruples - min(quadruples.min(), 1)).astype(int).tolist()
    drives, read = pairs_of(wiring.polarities), pairs_of(np.sign(wiring.weights))
    found = [(drives.get((a, b)), read.get((m, n))) for a, b, m, n in numbers]
    known = [(d[0] * channels + c[0], d[1] * c[1]) for d, c in found if d and c]
    slots, signs = np.reshape(known, (-1, 2)).T
    is_known = np.array([bool(drive and channel) for drive, channel in found])
    if 2 * is_known.sum() < len(is_known):
        raise source.fault(
            "its readings name a drive's two electrodes and then a channel's, but most of those "
            "pairs are not among the sensor's `drives` and `channels`"
        )
    if len(set(slots)) < len(slots):
        raise source.fault(
            "several readings name the same four electrodes; if they are parts of a complex "
            "number, give the sensor its `frequencies`"
        )
    if not is_known.all():
        source.warn(f"readings of pairs that the sensor lacks are left out: {(~is_known).sum()}")
    return is_known, Arrangement(slots.astype(int), math.prod(request.sensor.layout), signs)


def pairs_of(polarities: Real) -> dict[tuple[int, int], tuple[int, int]]:
    """For two electrodes, the row that is 1 and −1 on them; and −1 if it is the other way round."""
    rows = {
        (int(row.argmax()), int(row.argmin())): number
        for number, row in enumerate(polarities)
        if np.count_nonzero(row) == 2 and not row.sum()
    }
    return {(b, a): (n, -1) for (a, b), n in rows.items()} | {p: (n, 1) for p, n in rows.items()}


def four_numbers(name: str) -> list[int] | None:
    """Those in a name such as E01_E02_E03_E04."""
    numbers = re.findall(r"\d+", name)
    return list(map(int, numbers)) if len(numbers) == 4 and max(map(len, numbers)) < 4 else None


class Arranger:
    """It puts frames in their own order. The first, as a rule the baseline, shows the log's."""

    def __init__(self, request: ScanRequest, stated: ChannelOrder) -> None:
        self._request, self._stated = request, stated
        self._by_size: dict[int, Arrangement | None] = {}

    def arranged(self, source: Source, frame: Frame) -> Frame:
        values = as_floats(frame.values)
        if len(values) not in self._by_size:
            self._by_size[len(values)] = self._chosen(source, values, frame.baseline)
        if (arrangement := self._by_size[len(values)]) is None:
            return frame
        return replace(frame, values=arrangement.applied(values, self._request))

    def _chosen(self, source: Source, values: Real, is_baseline: bool) -> Arrangement | None:
        """None if the values are to be left as they are."""
        request, stated = self._request, self._stated
        candidates = list(_candidates(request, len(values) / values_each(request), stated))
        may_lack_signs = not request.frequencies and not (values < 0).any()
        if not candidates:
            return None
        usual = candidates[0]
        if len(candidates) == 1 and not may_lack_signs:
            return usual if usual.says else None
        rig = Assembly.of(request).main
        if may_lack_signs:
            candidates += [signed for each in candidates if (signed := _with_signs(each, rig))]
        distinct = _distinct(candidates, rig)
        misfits = [mismatch(rig, request, each.applied(values, request)) for each in distinct]
        limit = RULED_OUT * min(misfits) if min(misfits) < MOST_MISMATCH else 0
        suited = [each for each, misfit in zip(distinct, misfits, strict=True) if misfit <= limit]

        # With readings absent, and no word of that in the sensor file, no order is the usual one.
        is_open = bool(usual.says) and not stated.model_fields_set
        if len(suited) == 1 and (is_open or suited[0] is not usual):
            source.warn(
                f"the sensor suits only the layout in which {', and '.join(suited[0].says)}"
            )
            return suited[0]
        if is_open and len(distinct) > 1:
            question = (
                f"its {len(usual.slots)} readings a frame seem to be those off the driven "
                "electrodes, but they do not show their order. In the sensor file's `channels`, "
                "give skip_driven = true, and rotating = true or false"
            )
            if suited or not is_baseline:
                raise source.fault(question)
            source.warn(question)  # the verdict will say that the baseline suits no sensor like it
        return usual if usual.says else None


def mismatch(rig: Rig, request: ScanRequest, values: Real) -> float:
    """The share of a frame that is not the sensor's baseline; of its frequencies, the least."""
    readings = np.nan_to_num(values, nan=np.nan, posinf=np.nan, neginf=np.nan) / rig.reading_unit
    if request.frequencies:
        tones = readings.view(complex).reshape(-1, 1, *rig.used.shape)
        return min(Baseline.of(rig, components(each)).mismatch or 1.0 for each in tones)
    return Baseline.of(rig, readings.reshape(rig.used.shape)).mismatch or 1.0


def _candidates(request: ScanRequest, count: float, stated: ChannelOrder) -> Iterator[Arrangement]:
    """Those for so many readings that the sensor file allows, with the plainest first."""
    if not isinstance(request.sensor, ElectrodeSensorSpec):
        return
    drives, channels = request.sensor.layout
    numbers, is_undriven = np.arange(drives * channels).reshape(drives, -1), _is_undriven(request)
    own_electrodes = _wiring(request).polarities.argmax(axis=1)
    turns = [False, True] if stated.rotating is None else [stated.rotating]
    for skips, rotates in product([False, True], turns[: 2 if drives > 1 else 1]):
        starts = own_electrodes[:, None] * rotates
        slots = np.take_along_axis(numbers, (starts + np.arange(channels)) % channels, axis=1)
        kept = slots[is_undriven.flat[slots] | (not skips)]
        says = ("channels on a driven electrode are absent",) * skips
        says += ("each drive's channels start from its own electrode",) * rotates
        if len(kept) == count and not (skips and len(kept) == numbers.size):
            yield Arrangement(kept, numbers.size, says=says)
            is_matrix = len(set(np.bincount(kept // channels, minlength=drives))) == 1
            if is_matrix and drives > 1 and stated.rotating is None:
                by_channel = (*says, "the values run by channel, and then by drive")
                yield Arrangement(kept.reshape(drives, -1).T.ravel(), numbers.size, says=by_channel)


def _with_signs(arrangement: Arrangement, rig: Rig) -> Arrangement | None:
    """For magnitudes, each with the sign that the model gives it. None if they all have one."""
    modelled = np.where(rig.used, rig.baseline, np.nan)
    in_use = zip(np.abs(modelled), rig.used, strict=True)
    typical = np.array([[np.median(own[used]) if used.any() else 0] for own, used in in_use])
    signs = np.where(np.abs(modelled) > NEAR_ZERO * typical, np.sign(modelled), np.nan)
    if not {-1, 1} <= set(signs.flat[arrangement.slots]):
        return None
    says = (*arrangement.says, "the values have lost their signs, which are taken from the model")
    return replace(arrangement, signs=signs.flat[arrangement.slots], says=says)


def _distinct(candidates: list[Arrangement], rig: Rig) -> list[Arrangement]:
    """Without those in which an instrument would write the same baseline as in an earlier one."""
    kept: list[tuple[Arrangement, Real]] = []
    for each in candidates:
        written = np.nan_to_num((rig.baseline * rig.used).flat[each.slots] * each.signs)
        least = ALIKE * np.linalg.norm(written)
        if all(np.linalg.norm(written - earlier) > least for _, earlier in kept):
            kept.append((each, written))
    return [each for each, _ in kept]


def _wiring(request: ScanRequest) -> Wiring:
    assert isinstance(request.sensor, ElectrodeSensorSpec)
    return Wiring(request.sensor, request.measures, 1.0)


def _is_undriven(request: ScanRequest) -> Mask:
    """(drives, channels): the readings that touch no driven electrode."""
    if not isinstance(request.sensor, ElectrodeSensorSpec):
        return np.ones(request.sensor.layout, bool)
    wiring = _wiring(request)
    return np.asarray(~(wiring.driven @ wiring.touches))
