"""Which warnings to give, when each object that a search has found has its own."""

from collections import Counter

from electrosense.scan.target_fit import DATA_WARNINGS
from electrosense.schema.reports import Verdict

# These hold whatever objects there are.
SCAN_WIDE = DATA_WARNINGS | {"baseline_drift", "baseline_level", "sensor_mismatch"}
# These are about one object. Any other is about the robot, and so would show at every object.
OF_ONE_OBJECT = frozenset({"more_targets", "survey_failed", "target_moves", "too_close", "size"})


def borne_out(verdicts: list[Verdict]) -> dict[str, str]:
    """Of these objects' verdicts: each one's own warnings, and those of the robot that most share.

    What is left of a neighbour's signal can pass for a fault of the robot at a single object.
    """
    counts = Counter(each.code for verdict in verdicts for each in verdict.warnings)
    found: dict[str, str] = {}
    for verdict in verdicts:
        for each in verdict.warnings:
            if each.code in OF_ONE_OBJECT:
                found.setdefault(each.code, f"Object {verdict.targets[0].id}: {each.message}")
            elif each.code in SCAN_WIDE or 2 * counts[each.code] > len(verdicts):
                found.setdefault(each.code, each.message)
    return found
