"""Request and response bodies, and their OpenAPI form. Large requests are parsed in a worker."""

import asyncio
import codecs
import contextlib
import io
import re
from collections.abc import AsyncIterator, Awaitable, Callable
from functools import cache
from typing import Annotated, Any, TypeVar

import numpy as np
from fastapi import Depends, FastAPI, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel

from electrosense.engine.pipes import PART_BYTES
from electrosense.engine.registry import Registry
from electrosense.engine.services import Services
from electrosense.engine.worker.requests import SMALL_REQUEST
from electrosense.errors import InputError
from electrosense.schema.requests import NAME_PATTERN, DictionarySpec, ScanRequest, ShapeSpec
from electrosense.server.counting import check_counts, schema_limits
from electrosense.server.disconnects import while_connected
from electrosense.settings import Settings

Parsed = TypeVar("Parsed")
R = TypeVar("R")
LARGE_BODIES = 3  # of the largest size, under way at once: parsing one takes up to 1 GB
FEW_FIELDS = 1000  # the parser reports every unknown one, at 5 µs each
REFERENCE = "#/components/schemas/{model}"
_HULL = [[round(0.5 * np.cos(t), 6), round(0.12 * np.sin(t), 6)] for t in np.arange(16) * np.pi / 8]
EXAMPLES: dict[type[BaseModel], dict[str, Any]] = {
    ScanRequest: {
        "name": "pier 4",
        "sensor": {"outline": _HULL, "receptors": _HULL, "organ": [-0.25, 0], "moment": [1, 0]},
        "measures": "current",
    },
    DictionarySpec: {
        "name": "parts",
        "shapes": [
            {"name": "plate", "conductivity": 1e6, "outline": [[0, 0], [2, 0], [2, 1], [0, 1]]},
            {"name": "wedge", "conductivity": 0, "outline": [[0, 0], [2, 0], [0, 1]]},
        ],
    },
    ShapeSpec: {"name": "wedge", "conductivity": 0, "outline": [[0, 0], [2, 0], [0, 1]]},
}


async def _registry(request: Request) -> Registry:
    registry: Registry = request.app.state.registry
    return registry


Scans = Annotated[Registry, Depends(_registry)]


class Bodies:
    """Reads requests' bodies. A small one is parsed here, and a large one in a worker."""

    def __init__(self, services: Services) -> None:
        self._services, self._settings = services, services.settings
        self._held = 0  # bytes, of the large bodies that are being read or dealt with
        schema_limits()  # now, while no ack waits for it

    async def handle(
        self,
        request: Request,
        parse: Callable[[bytes, Settings], Parsed],
        act: Callable[[Parsed], Awaitable[R]],
    ) -> R:
        """What `act` gives, unless the client leaves first."""

        async def work(body: bytes) -> R:
            return await act(await self._parsed(body, parse))

        with contextlib.ExitStack() as held:
            return await while_connected(request, work(await self._read(request, held)))

    async def _read(self, request: Request, held: contextlib.ExitStack) -> bytes:
        limit, timeout = self._settings.max_body_bytes, self._settings.send_timeout
        size = int(request.headers.get("content-length", 0))
        chunks, body = request.stream(), io.BytesIO()
        while size <= limit:
            try:
                chunk = await asyncio.wait_for(anext(chunks, None), timeout)
            except TimeoutError:
                raise InputError("bad_request", f"the body stopped for {timeout:g} s") from None
            if chunk is None:
                return body.getvalue().removeprefix(codecs.BOM_UTF8)
            body.write(chunk)
            if (size := body.tell()) > SMALL_REQUEST:
                self._hold(len(chunk), held)
        raise InputError("too_large", f"the body's size in bytes is {size}; the limit is {limit}")

    def _hold(self, size: int, held: contextlib.ExitStack) -> None:
        def release() -> None:
            self._held -= size

        self._held += size
        held.callback(release)
        if self._held > (limit := LARGE_BODIES * self._settings.max_body_bytes):
            raise InputError("busy", f"large requests of over {limit} bytes in all are under way")

    async def _parsed(self, body: bytes, parse: Callable[[bytes, Settings], Parsed]) -> Parsed:
        is_small = len(body) <= SMALL_REQUEST
        if not is_small or body.count(b":") > FEW_FIELDS:
            dictionary = await check_counts(body, self._settings)
            if dictionary and re.fullmatch(NAME_PATTERN, dictionary):
                await self._services.dictionaries.named(dictionary)
        if is_small:
            await self._services.turns.take()
            return parse(body, self._settings)
        return await self._services.pool.run(parse, body, self._settings)


async def _bodies(request: Request) -> Bodies:
    bodies: Bodies = request.app.state.bodies
    return bodies


BodyReader = Annotated[Bodies, Depends(_bodies)]


def json_response(text: str | bytes, status: int = 200) -> Response:
    """A long one goes in parts, since the socket's buffer would copy all of it at once."""
    if len(text) <= PART_BYTES:
        return Response(text, status, media_type="application/json")
    body = text.encode() if isinstance(text, str) else text

    async def parts() -> AsyncIterator[bytes]:
        for start in range(0, len(body), PART_BYTES):
            yield body[start : start + PART_BYTES]
            await asyncio.sleep(0)

    return StreamingResponse(
        parts(), status, {"content-length": str(len(body))}, "application/json"
    )


def takes(model: type[BaseModel]) -> dict[str, Any]:
    """The OpenAPI entry of a route that reads its body with `Bodies`."""
    content = {
        "schema": {"$ref": REFERENCE.format(model=model.__name__)},
        "example": EXAMPLES[model],
    }
    return {"requestBody": {"required": True, "content": {"application/json": content}}}


def describe_bodies(app: FastAPI) -> None:
    generate = app.openapi

    @cache
    def openapi() -> dict[str, Any]:
        document = generate()
        components = document["components"]
        for model in EXAMPLES:
            schema = model.model_json_schema(ref_template=REFERENCE)
            components["schemas"] |= schema.pop("$defs") | {model.__name__: schema}
        components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        document["security"] = [{}, {"token": []}]
        return document

    app.openapi = openapi  # type: ignore[method-assign]
