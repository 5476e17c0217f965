"""The application, put together."""

import asyncio
import contextlib
import mimetypes
from collections.abc import AsyncIterator
from importlib.metadata import version
from pathlib import Path

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.responses import FileResponse, JSONResponse, PlainTextResponse
from fastapi.staticfiles import StaticFiles
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.middleware.cors import CORSMiddleware

from electrosense.engine import housekeeping
from electrosense.engine.listing import Listing
from electrosense.engine.pool import SHARED
from electrosense.engine.registry import Registry
from electrosense.engine.replay import Histories
from electrosense.engine.services import Services
from electrosense.protocol.resources import Health, TokenKind
from electrosense.server.access import TOKEN_KIND, Access
from electrosense.server.json_bodies import Bodies, Scans, describe_bodies
from electrosense.server.prefix import ForwardedPrefix
from electrosense.server.problems import RESPONSES, handle_errors
from electrosense.server.routes import dictionaries, sockets
from electrosense.server.routes import scans as scan_routes
from electrosense.settings import Settings
from electrosense.storage.store import Store

PAGE = Path(__file__).parent / "page"
VERSION = version("electrosense")
SAVING_SECONDS = 4  # on the way out; what is not saved by then is rebuilt from the log
# The system's own list can be wrong, as Windows's often is, and a browser then refuses the file.
MEDIA_TYPES = {
    ".js": "text/javascript",
    ".css": "text/css",
    ".html": "text/html",
    ".svg": "image/svg+xml",
}
DESCRIPTION = (
    "Create a scan, stream its frames to the WebSocket at /v1/scans/{id}/frames, and read its "
    "verdict here or from the WebSocket at /v1/scans/{id}/verdicts. "
    "The sockets' messages are in docs/protocol.md."
)

service = APIRouter(tags=["service"], responses=RESPONSES)


@service.get("/health")
async def health(scans: Scans) -> Health:
    """The process is alive."""
    return Health(version=VERSION, needs_token=scans.services.settings.write_token is not None)


@service.get("/ready")
async def ready(scans: Scans) -> Health:
    """The store would take a frame now, and the estimators run."""
    await scans.services.store.check()
    await scans.services.pool.check()
    return await health(scans)


@service.get("/v1/token")
async def token(request: Request) -> TokenKind:
    """Which kind of token this request carries."""
    return TokenKind(kind=request.scope.get(TOKEN_KIND))


@service.get("/metrics", response_class=PlainTextResponse)
async def metrics(scans: Scans) -> Response:
    """Prometheus metrics."""
    return Response(
        generate_latest(scans.services.metrics.registry), media_type=CONTENT_TYPE_LATEST
    )


@service.get("/", include_in_schema=False)
async def operator_page() -> Response:
    return FileResponse(PAGE / "index.html")


@service.get("/openapi.json", include_in_schema=False)
def openapi_document(request: Request) -> Response:
    return JSONResponse(request.app.openapi())


@service.get("/docs", include_in_schema=False)
async def reference_page() -> Response:
    return FileResponse(PAGE / "reference.html")


def create_app(settings: Settings, store: Store) -> FastAPI:
    """The application closes the store when it stops."""
    services = Services(settings, store)
    registry = Registry(services)

    @contextlib.asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        services.pool.worker(SHARED)
        services.spawn(housekeeping.sweep_forever(registry))
        services.spawn(housekeeping.keep_room_forever(registry))
        services.spawn(housekeeping.keep_to_budget_forever(services.pool))
        services.spawn(registry.scheduler.run())
        yield
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(registry.save_all(), SAVING_SECONDS)
        await services.close()

    app = FastAPI(
        title="Electrosense",
        version=VERSION,
        description=DESCRIPTION,
        lifespan=lifespan,
        docs_url=None,  # FastAPI's own pages load their scripts from the internet
        redoc_url=None,
        openapi_url=None,  # its own route would write the document on the event loop
        servers=[{"url": "."}],  # wherever a proxy has put this document
    )
    app.state.registry, app.state.listing, app.state.peers = registry, Listing(registry), set()
    app.state.bodies, app.state.histories = Bodies(services), Histories()
    for router in (scan_routes.router, sockets.router, dictionaries.router, service):
        app.include_router(router)
    for suffix, media_type in MEDIA_TYPES.items():
        mimetypes.add_type(media_type, suffix)
    app.mount("/page", StaticFiles(directory=PAGE))
    app.mount("/swagger", StaticFiles(packages=[("fastapi_offline", "static")]))
    handle_errors(app)
    describe_bodies(app)
    app.add_middleware(ForwardedPrefix)
    app.add_middleware(Access, settings=settings)
    if settings.allowed_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.allowed_origins,
            allow_methods=["*"],
            allow_headers=["*"],
        )
    return app
