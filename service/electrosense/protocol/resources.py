"""What the REST routes answer."""

from typing import Literal

from pydantic import Field

from electrosense.protocol.messages import Problem
from electrosense.schema.reports import Pair, Place, Report, State, Status
from electrosense.schema.solids import BoxSpec

# Beside a verdict's states: a scan whose frames were all refused, and one that cannot be loaded.
ListedState = Literal["identified", "ambiguous", "unknown", "collecting", "refused", "error"]
Sort = Literal["newest", "oldest", "name", "state", "frames", "last_frame"]


class Refusal(Problem):
    seq: int


class Progress(Report):
    """A scan's log in figures. Times are the server's, in seconds since 1970."""

    id: str
    name: str | None
    dictionary: str
    created: float
    finished: bool
    next_seq: int
    refused_frames: int
    last_refusal: Refusal | None
    last_frame_age: float | None = Field(description="Seconds")
    frame_rate: float = Field(description="Frames a second, lately")


class ScanStatus(Status, Progress):
    pass


class FoundObject(Report):
    state: State
    best_match: str | None
    stranger: float | None = Field(description="The probability that no shape fits")


class ScanCard(Progress):
    frames: int
    state: State
    best_match: str | None
    objects: list[FoundObject] = Field(
        [], description="The strongest first, which the rest describe"
    )
    updating: bool = Field(
        False, description="The state and the best match are from earlier, and being worked out"
    )
    error: Problem | None = Field(None, description="Why the scan cannot be loaded, if it cannot")


def only_refusal(scan: ScanStatus | ScanCard) -> Refusal | None:
    """The latest, if no frame at all was accepted."""
    return None if scan.frames else scan.last_refusal


class ScanList(Report):
    scans: list[ScanCard] = Field(description="Newest first, unless another order is asked for")
    total: int = Field(description="How many pass the search and the filter, on all pages")
    undecided: int = Field(
        0, description="How many more may pass them, once their verdicts are worked out"
    )


class LatestFrame(Report):
    orbit: int
    pose: tuple[float, ...]
    values: list[float | None]


class Track(Report):
    path: list[tuple[float, float, int]] = Field(description="x, y and orbit, evenly thinned")
    heights: list[float] = Field([], description="The z of each, in three dimensions")
    latest: LatestFrame | None


class StatusMessage(ScanStatus):
    type: Literal["status"] = "status"
    track: Track


class Moment(Report):
    frames: int
    state: State
    best_match: str | None
    betp: dict[str, float] = Field(description="Shapes below 0.001 are left out")
    stranger: float | None = Field(None, description="The probability that no shape fits")


class History(Report):
    moments: list[Moment]


class Facets(Report):
    """A mesh, thinned for drawing."""

    vertices: list[tuple[float, float, float]]
    faces: list[tuple[int, int, int]]


class Silhouette(Report):
    name: str
    conductivity: float | None
    permittivity: float | None = Field(0.0, description="In seconds; null is any")
    outline: list[Pair] = Field(description="Thinned for drawing, with the centroid at 0")
    mesh: Facets | None = Field(None, description="Of a solid, whose outline is then from above")


class BodyDrawing(Report):
    """In the body frame; or in the world, with no outline, for electrodes on a tank's wall."""

    outline: list[Pair]
    organ: Pair | None = Field(description="Null for electrodes")
    electrodes: list[list[Pair]] = Field([], description="Each as a line along its width")
    drives: int = Field(1, description="A frame's values hold this many runs of channels")
    unused: list[int] = Field([], description="The values that the estimates always leave out")
    mesh: Facets | None = Field(None, description="Of a hull in three dimensions")
    patches: list[Facets] = Field([], description="Its electrodes, or those on a wall")


class Drawings(Report):
    centre: Place
    tank: list[Pair] | None = None
    box: BoxSpec | None = None
    area: list[Pair] | None = Field(None, description="Seen from above")
    body: BodyDrawing
    orbit_bodies: list[BodyDrawing | None]
    shapes: list[Silhouette]
    frequencies: list[float] = Field([], description="Empty for real readings")


class DictionaryCard(Report):
    name: str
    digest: str = Field(description="SHA-256 of the content; a scan keeps the one it began with")
    shapes: list[str]
    dimension: int = Field(2, description="3 if its shapes are meshes")


class DictionaryList(Report):
    dictionaries: list[DictionaryCard]


class DictionaryDrawings(Report):
    shapes: list[Silhouette]


class TokenKind(Report):
    kind: Literal["write", "read"] | None = Field(description="Null if the server needs none")


class Health(Report):
    status: Literal["ok"] = "ok"
    version: str
    needs_token: bool
