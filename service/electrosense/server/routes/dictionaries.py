"""REST: dictionaries."""

import re
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Path, Query, Request, Response

from electrosense.engine.worker.requests import Shapes
from electrosense.errors import InputError
from electrosense.protocol.resources import DictionaryCard, DictionaryList
from electrosense.schema.requests import NAME_PATTERN, DictionarySpec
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


@router.delete("/{name}", status_code=204)
async def delete_dictionary(name: Name, scans: Scans) -> None:
    """Free the name. Scans that use the dictionary keep it."""
    await _card(scans, name)
    await scans.services.dictionaries.forget(name)
