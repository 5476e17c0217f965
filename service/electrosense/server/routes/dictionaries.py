"""REST: dictionaries."""

import re
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Path, Query, Request, Response

from electrosense.engine.worker.requests import Shapes, checked_shape
from electrosense.errors import InputError
from electrosense.protocol.resources import DictionaryCard, DictionaryDrawings, DictionaryList
from electrosense.schema.requests import NAME_PATTERN, DictionarySpec, ShapeSpec
from electrosense.server.disconnects import while_connected
from electrosense.server.json_bodies import BodyReader, Scans, json_response, takes
from electrosense.server.problems import RESPONSES

router = APIRouter(prefix="/v1/dictionaries", tags=["dictionaries"], responses=RESPONSES)
Name = Annotated[str, Path(examples=["standard"])]


async def _card(scans: Scans, name: str) -> DictionaryCard:
    card = (
        await scans.services.dictionaries.card(name) if re.fullmatch(NAME_PATTERN, name) else None
    )
    if card is None:
        raise InputError("not_found", f"there is no dictionary {name[:80]!r}")
    return card


@router.get("")
async def list_dictionaries(scans: Scans) -> DictionaryList:
    """Every dictionary, with the names of its shapes."""
    return DictionaryList(dictionaries=await scans.services.dictionaries.cards())


@router.post("", status_code=201, openapi_extra=takes(DictionarySpec))
async def add_dictionary(
    request: Request,
    scans: Scans,
    bodies: BodyReader,
    replace: Annotated[bool, Query(description="Take over the name, for new scans only")] = False,
) -> DictionaryCard:
    """Store a dictionary under its name."""
    add = partial(scans.services.dictionaries.add, replace=replace)
    return await bodies.handle(request, Shapes.read, add)


@router.get("/{name}", response_model=DictionarySpec)
async def read_dictionary(name: Name, scans: Scans) -> Response:
    """The dictionary as it was given."""
    return json_response(
        await scans.services.dictionaries.content((await _card(scans, name)).digest)
    )


@router.get("/{name}/drawings", response_model=DictionaryDrawings)
async def read_dictionary_drawings(request: Request, name: Name, scans: Scans) -> Response:
    """Its shapes, thinned for drawing."""
    drawing = scans.services.dictionaries.drawings((await _card(scans, name)).digest)
    return json_response(await while_connected(request, drawing))


@router.post("/{name}/shapes", status_code=201, openapi_extra=takes(ShapeSpec))
async def add_shape(
    request: Request,
    name: Annotated[str, Path(pattern=NAME_PATTERN, examples=["parts"])],
    scans: Scans,
    bodies: BodyReader,
    scan: Annotated[
        str | None, Query(description="A new dictionary begins with this scan's shapes")
    ] = None,
) -> DictionaryCard:
    """Add one shape to a dictionary, or to a new one. Scans keep the shapes they began with."""

    async def add(shape: bytes) -> DictionaryCard:
        start = None if scan is None else (await scans.header(scan)).dictionary_digest
        return await scans.services.dictionaries.add_shape(name, shape, start)

    return await bodies.handle(request, checked_shape, add)


@router.delete("/{name}", status_code=204)
async def delete_dictionary(name: Name, scans: Scans) -> None:
    """Free the name. Scans that use the dictionary keep it."""
    await _card(scans, name)
    await scans.services.dictionaries.forget(name)
