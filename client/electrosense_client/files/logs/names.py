"""Which column of a log plays which part, by the names that loggers and ROS give them."""

import re
from collections.abc import Mapping

from electrosense_client.files.table import Label, Table, label
from electrosense_client.files.text import Source
from electrosense_client.files.units import unit_of

OWNER = (
    "(?:field|msg|robot|fish|auv|rov|vehicle|body|base|link|odom|odometry|world|global|local|map"
    "|gt|true|est|mocap|nav|imu|transform|translation|trans|pose|position|pos|location|loc|coordinate"
    "|coord|euler)*"
)
FRAMES = "[a-z]{2,3}"  # the letters of the frames that a pose relates, as in EuRoC's p_RS_R_x
LENGTH = "(?:[mc]?m)?"
TICK = "(?P<unit>(?:[munμ]|milli|micro|nano)?(?:s|secs?|seconds)|min|minutes)?"
# Words that qualify a heading, which headings.py reads.
QUALIFIERS = (
    "(?:angle|deg(?:rees?)?|m?rad(?:ians?)?|c?cw|(?:anti|counter)?clockwise|from|n|north|e|east"
    "|compass|true|mag(?:netic)?|ned|enu)*"
)
AXES = {"x": "east", "y": "north", "z": "up|height|altitude"}
# For each role, the names that would do, as patterns. An earlier one wins.
PATTERNS = {
    **{
        axis: (
            f"(?:pose)?{axis}",
            f"{OWNER}[pt]?{axis}{OWNER}{LENGTH}|.*position{axis}",
            f"{OWNER}(?:{compass})(?:ing)?{OWNER}{LENGTH}",
            f"p{FRAMES}{axis}",
        )
        for axis, compass in AXES.items()
    },
    "heading": (
        "heading|yaw|poseheading|headingdeg|headingrad",
        f"{OWNER}(?:compass|true|mag(?:netic)?)?(?:heading|yaw|hdg){QUALIFIERS}",
        f"{OWNER}(?:psi|ψ){QUALIFIERS}",
        "theta",  # which is the pitch, beside one of those
        f"{OWNER}(?:theta|θ|th|orientation|angle){QUALIFIERS}",
        f"(?:true|mag(?:netic)?)?(?:compass(?:bearing)?|bearing|azimuth){QUALIFIERS}",
    ),
    **{
        f"q{axis}": (
            f"{OWNER}(?:q|quat|quaternion|ori|o|rot|rotation){axis}|.*orientation{axis}",
            f"q{index}",
            f"q{FRAMES}{axis}",
        )
        for index, axis in enumerate("wxyz")
    },
    "time": (
        "time|timestamp",
        "t",
        f"{OWNER}(?:header|unix|epoch|ros|utc|elapsed|sample|log|system|date)?"
        f"(?:time|timestamp|stamp|ts?|elapsed|epoch|clock|utc)(?:utc|unix|elapsed)?{TICK}",
        "(?P<unit>millis|micros|[mun]s|secs?|seconds)|date",
    ),
    "fraction": (f"{OWNER}(?:header)?(?:stamp|time|timestamp|t)?{TICK}",),  # of the second
    "orbit": ("orbit",),
    "baseline": ("baseline",),
    "seq": ("seq|frame|index",),
}
EXAMPLES = {
    "x": "x, pos_x, position.x or east",
    "y": "y, pos_y, position.y or north",
    "z": "z, pos_z, position.z or up",
    **{f"q{axis}": f"q{axis}, quat_{axis} or orientation.{axis}" for axis in "xyzw"},
    "heading": "heading, yaw, theta, psi or compass, or a quaternion's qz and qw",
    "time": "time, t or timestamp",
}
QUATERNION = ("qx", "qy", "qz", "qw")
POSE, SOLID_POSE = ("x", "y", "heading"), ("x", "y", "z", *QUATERNION)


def names_any(role: str, names: set[str], given: Mapping[str, str]) -> bool:
    if role in given:
        return label(given[role]).name in names
    return any(re.fullmatch(pattern, name) for pattern in PATTERNS[role] for name in names)


def names_pose(names: set[str], given: Mapping[str, str]) -> bool:
    x, y, heading, qw = (names_any(role, names, given) for role in (*POSE, "qw"))
    return x and y and (heading or qw)


def time_unit(column: Label) -> str:
    """As marked, or as the end of its name says: "timeMs"."""
    found = (
        re.fullmatch(pattern, column.name) for pattern in PATTERNS["time"] + PATTERNS["fraction"]
    )
    return column.unit or next((m.groupdict().get("unit") or "" for m in found if m), "")


def length_unit(column: Label) -> str:
    return column.unit or next(iter(re.findall("(?<=[xyz])[mc]?m$", column.name)), "")


def named(source: Source, table: Table, name: str) -> int:
    """The column that an option names: exactly, or else whatever its case and unit."""
    exact = [n for n, cell in enumerate(table.header) if cell.strip() == name.strip()]
    if (found := exact[0] if exact else table.column(label(name).name)) is None:
        raise source.fault(f"has no column {name!r}, only {listed(table)}", table.line)
    return found


def listed(table: Table, columns: list[int] | None = None) -> str:
    cells = [table.header[n].strip() for n in columns or range(len(table.header))]
    return ", ".join(cell[:40] for cell in cells[:24]) + ", …" * (len(cells) > 24)


def roles(source: Source, table: Table, given: Mapping[str, str], solid: bool) -> dict[str, int]:
    """The column of each role that has one."""
    found = {role: named(source, table, name) for role, name in given.items() if role in PATTERNS}
    names = {each.name for each in table.labels}
    passed = {f"q{index}" for index in range(4)} if "q4" in names else set()  # channels, then
    if names_any(
        "qw", names - passed, given
    ):  # beside a quaternion, a bearing is of something else
        passed |= {name for name in names if name.startswith(("bearing", "azimuth", "angle"))}
    for role in PATTERNS:
        turned = "heading" in found and role.startswith("q") and not solid
        if (
            role in found
            or turned
            or (role == "z" and not solid)
            or (role == "heading" and "qw" in given)
        ):
            continue
        free = [
            n
            for n, each in enumerate(table.labels)
            if n not in found.values() and each.name not in passed
        ]
        if not (matches := _best(role, table.labels, free)):
            continue
        if len(matches) > 1 and role in (SOLID_POSE if solid else (*POSE, "qw")):
            raise source.fault(
                f"the columns {listed(table, matches)} mean the same; choose one with "
                f"--column {role}=NAME",
                table.line,
            )
        found[role] = matches[0]
    return found


def _best(role: str, labels: list[Label], free: list[int]) -> list[int]:
    """Those with the best name. A unit of another kind rules one out: x_min, or T (°C)."""
    kind = {"x": "length", "y": "length", "z": "length", "heading": "angle", "time": "time"}.get(
        role
    )

    def suits(column: Label) -> bool:
        if role == "fraction":
            tick = unit_of(time_unit(column), "time")
            return tick is not None and tick.size < 1
        unit = unit_of(column.unit)
        lettered = role == "time" and column.name == "t"
        return not column.unit or (unit.kind == kind if unit else not lettered)

    for pattern in PATTERNS[role]:
        if found := [n for n in free if re.fullmatch(pattern, labels[n].name) and suits(labels[n])]:
            return found
    return []
