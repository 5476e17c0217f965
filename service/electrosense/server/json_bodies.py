"""Request and response bodies, parsed and written off the event loop, and their OpenAPI form."""

import asyncio
from typing import Annotated, Any

import numpy as np
from fastapi import Depends, FastAPI, Request, Response
from pydantic import BaseModel

from electrosense.engine.registry import Registry
from electrosense.errors import InputError
from electrosense.schema.requests import DictionarySpec, Model, ScanRequest, parse_json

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
}


async def _registry(request: Request) -> Registry:
    registry: Registry = request.app.state.registry
    return registry


Scans = Annotated[Registry, Depends(_registry)]


async def read_body(request: Request, model: type[Model]) -> Model:
    services = (await _registry(request)).services
    limit, body = services.settings.max_body_bytes, bytearray()
    size = int(request.headers.get("content-length", 0))
    chunks, timeout = request.stream(), services.settings.send_timeout
    while size <= limit:
        try:
            chunk = await asyncio.wait_for(anext(chunks, None), timeout)
        except TimeoutError:
            raise InputError("bad_request", f"the body stopped for {timeout:g} s") from None
        if chunk is None:
            break
        body += chunk
        size = len(body)
    if size > limit:
        raise InputError("too_large", f"the body's size in bytes is {size}; the limit is {limit}")
    text = bytes(body).removeprefix(b"\xef\xbb\xbf")
    return await asyncio.to_thread(parse_json, model, text)


def json_response(text: str | bytes, status: int = 200) -> Response:
    return Response(text, status, media_type="application/json")


def takes(model: type[BaseModel]) -> dict[str, Any]:
    """The OpenAPI entry of a route that calls `read_body`."""
    content = {
        "schema": {"$ref": REFERENCE.format(model=model.__name__)},
        "example": EXAMPLES[model],
    }
    return {"requestBody": {"required": True, "content": {"application/json": content}}}


def describe_bodies(app: FastAPI) -> None:
    generate = app.openapi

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
