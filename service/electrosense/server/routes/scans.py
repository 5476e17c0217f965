"""REST: scans."""

from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Path, Query, Request, Response
from fastapi.responses import StreamingResponse

from electrosense.engine import scene_fits
from electrosense.engine.listing import Listing
from electrosense.engine.live_scan import LiveScan
from electrosense.engine.replay import Histories, Replay
from electrosense.engine.scan_query import ScanQuery
from electrosense.engine.worker.estimator import Estimator
from electrosense.engine.worker.requests import NewScan
from electrosense.errors import check_limit
from electrosense.protocol.resources import (
    Drawings,
    History,
    ListedState,
    ScanList,
    ScanStatus,
    Sort,
    Track,
)
from electrosense.schema.fields import Ignorance, Inverse, Method, Scores
from electrosense.schema.reports import DetectionMap, OrbitMatrices
from electrosense.schema.requests import Options, ScanRequest
from electrosense.server.disconnects import Download, while_connected
from electrosense.server.json_bodies import BodyReader, Scans, json_response, takes
from electrosense.server.problems import RESPONSES

MOST_MATRIX_ROWS = 100_000
MEDIA_TYPES = {"jsonl": "application/x-ndjson", "mcap": "application/octet-stream"}

router = APIRouter(prefix="/v1/scans", tags=["scans"], responses=RESPONSES)


async def _options(
    method: Method | None = None,
    inverse: Inverse | None = None,
    ignorance: Ignorance | None = None,
    scores: Scores | None = None,
) -> Options:
    return Options(method=method, inverse=inverse, ignorance=ignorance, scores=scores)


Overrides = Annotated[Options, Depends(_options)]
ScanId = Annotated[str, Path(examples=["3f9a1c07b2de"])]
TargetId = Annotated[
    int | None,
    Query(ge=1, description="The id of the object whose orbits are meant"),
]


async def _status(
    live: LiveScan, options: Options, code: int = 200, target: int | None = None
) -> Response:
    text, _ = await scene_fits.awaited(
        live, lambda: live.compute(Estimator.status_text, options, target)
    )
    return json_response(text, code)


@router.post(
    "",
    status_code=201,
    response_model=ScanStatus,
    responses={200: {"model": ScanStatus, "description": "This scan was already there"}},
    openapi_extra=takes(ScanRequest),
)
async def create_scan(request: Request, scans: Scans, bodies: BodyReader) -> Response:
    """Start a scan, then stream its frames to the WebSocket at /v1/scans/{id}/frames."""

    async def create(scan: NewScan) -> Response:
        header, created = await scans.create(scan)
        async with scans.use(header.id) as live:
            response = await _status(live, Options(), 201 if created else 200)
        response.headers["location"] = f"/v1/scans/{header.id}"
        return response

    return await bodies.handle(request, NewScan.read, create)


@router.get("")
async def list_scans(
    request: Request,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 1000,
    offset: Annotated[int, Query(ge=0)] = 0,
    wait: Annotated[bool | None, Query(description="For all scans that are slow, or none")] = None,
    search: Annotated[
        str, Query(max_length=200, description="Words, each in the id, the name or the best match")
    ] = "",
    state: ListedState | None = None,
    finished: bool | None = None,
    sort: Sort = "newest",
) -> ScanList:
    """The scans, or those that pass a search and a filter."""
    listing: Listing = request.app.state.listing
    return await listing.page(ScanQuery(search, state, finished, sort), limit, offset, wait)


@router.get("/{scan_id}", response_model=ScanStatus)
async def read_scan(
    request: Request, scan_id: ScanId, options: Overrides, scans: Scans, target: TargetId = None
) -> Response:
    """The verdict and each orbit's estimate, reflecting every acknowledged frame."""

    async def read() -> Response:
        async with scans.use(scan_id) as live:
            return await _status(live, options, target=target)

    return await while_connected(request, read())


@router.post("/{scan_id}/finish", response_model=ScanStatus)
async def finish_scan(scan_id: ScanId, scans: Scans) -> Response:
    """Take no more frames. The scan stays readable."""
    async with scans.use(scan_id) as live:
        await live.finish()
        return await _status(live, Options())


@router.delete("/{scan_id}", status_code=204)
async def delete_scan(scan_id: ScanId, scans: Scans) -> None:
    """Delete the scan and its frames for good."""
    await scans.delete(scan_id)


@router.get(
    "/{scan_id}/recording",
    response_class=StreamingResponse,
    responses={200: {"content": {media_type: {} for media_type in MEDIA_TYPES.values()}}},
)
async def download_recording(
    request: Request,
    scan_id: ScanId,
    options: Overrides,
    scans: Scans,
    format: Literal["jsonl", "mcap"] = "jsonl",
    verdicts: Annotated[bool, Query(description="Put verdicts among the frames")] = False,
) -> Response:
    """The scan as a recording that replays to the same verdict."""
    headers = {"content-disposition": f'attachment; filename="{scan_id}.{format}"'}

    async def begin() -> Response:
        replay = await Replay.of(scans, scan_id)
        await replay.verify()
        parts = await replay.recording(format, options if verdicts else None)
        return await Download.of(parts, MEDIA_TYPES[format], headers)

    return await while_connected(request, begin())


@router.get("/{scan_id}/history", response_model=History)
async def read_history(
    request: Request, scan_id: ScanId, options: Overrides, scans: Scans
) -> Response:
    """The belief at up to 40 moments of the scan, worked out again from its log."""
    histories: Histories = request.app.state.histories
    replay = await Replay.of(scans, scan_id)
    return json_response(await while_connected(request, histories.of(replay, options)))


@router.get("/{scan_id}/orbits/{orbit}", response_model=OrbitMatrices)
async def read_matrices(
    request: Request,
    scan_id: ScanId,
    orbit: Annotated[int, Path(ge=0)],
    scans: Scans,
    inverse: Inverse | None = None,
    target: TargetId = None,
) -> Response:
    """An orbit's S, its pseudoinverse S†, and the covariance of its CGPT."""

    async def begin() -> Response:
        async with scans.use(scan_id) as live:
            replay = Replay(scans.services, live.header, live.ledger)
        rows = replay.ledger.frames * live.follower.frame_check.drives(orbit)
        check_limit("the number of frames × drives to write S† out for", rows, MOST_MATRIX_ROWS)
        parts = await replay.matrices(Options(inverse=inverse), orbit, target)
        return await Download.of(parts, "application/json", {})

    return await while_connected(request, begin())


@router.get("/{scan_id}/drawings", response_model=Drawings)
async def read_drawings(request: Request, scan_id: ScanId, scans: Scans) -> Response:
    """The outlines of the robot and of the scan's shapes, thinned for drawing."""

    async def read() -> Response:
        async with scans.use(scan_id) as live:
            live.drawings = live.drawings or await live.compute(Estimator.drawings_text)
            return json_response(live.drawings)

    return await while_connected(request, read())


@router.get("/{scan_id}/map", response_model=DetectionMap)
async def read_map(request: Request, scan_id: ScanId, scans: Scans) -> Response:
    """Where something is, and what has been searched. For a still sensor, the tank's image."""

    async def read() -> Response:
        async with scans.use(scan_id) as live:
            return json_response(await live.compute(Estimator.map_text))

    return await while_connected(request, read())


@router.get("/{scan_id}/track", response_model=Track)
async def read_track(request: Request, scan_id: ScanId, scans: Scans) -> Response:
    """The robot's path, thinned for drawing, and the latest frame."""

    async def read() -> Response:
        async with scans.use(scan_id) as live:
            return json_response(await live.compute(Estimator.track_text))

    return await while_connected(request, read())
