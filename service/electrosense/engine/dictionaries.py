"""The server's dictionaries: stored by content, named by users, built once."""

import asyncio
from collections import OrderedDict

from electrosense.engine.pool import Pool
from electrosense.engine.worker.estimator import build_dictionary
from electrosense.errors import InputError
from electrosense.protocol.resources import DictionaryCard
from electrosense.recognition.dictionary import built_in
from electrosense.schema.requests import BUILT_IN, DictionarySpec
from electrosense.storage.archive import Archive, digest

KEPT_BUILT = 16
STANDARD, SOLIDS = BUILT_IN[2], BUILT_IN[3]


def _content(spec: DictionarySpec) -> tuple[bytes, DictionaryCard]:
    content = spec.model_dump_json().encode()
    names = [shape.name for shape in spec.shapes]
    card = DictionaryCard(
        name=spec.name, digest=digest(content), shapes=names, dimension=spec.dimension
    )
    return content, card


class Dictionaries:
    def __init__(self, archive: Archive, bulk: Pool) -> None:
        self._archive = archive
        self._bulk = bulk
        self._built: OrderedDict[str, bytes] = OrderedDict()
        self._building: dict[str, asyncio.Future[bytes]] = {}
        own = [_content(built_in(name)) for name in (STANDARD, SOLIDS)]
        self._contents = {card.digest: content for content, card in own}
        self.standard, self._solids = (card for _, card in own)

    async def card(self, name: str) -> DictionaryCard | None:
        """A user's `solids` comes first, since the name has always been free for one."""
        if name == STANDARD:
            return self.standard
        return await self._archive.dictionary(name) or (self._solids if name == SOLIDS else None)

    async def cards(self) -> list[DictionaryCard]:
        names = [STANDARD, *sorted({SOLIDS, *await self._archive.dictionary_names()})]
        return [card for name in names if (card := await self.card(name))]

    async def content(self, shapes_digest: str) -> bytes:
        return self._contents.get(shapes_digest) or await self._archive.shapes(shapes_digest)

    async def built(self, shapes_digest: str) -> bytes | None:
        """As a `Recipe` takes it."""
        if shapes_digest == self.standard.digest:
            return None
        if shapes_digest not in self._built:
            await self._build(shapes_digest, await self.content(shapes_digest))
        self._built.move_to_end(shapes_digest)
        return self._built[shapes_digest]

    async def pin(self, choice: str | DictionarySpec) -> DictionaryCard:
        """Make sure that the shapes a new scan asks for are stored for as long as it is."""
        if isinstance(choice, DictionarySpec):
            content, card = await asyncio.to_thread(_content, choice)
            if card.digest not in self._built:
                await self._build(card.digest, content)
            await self._archive.put_shapes(content)
            return card
        named = await self.card(choice)
        if named is None:
            raise InputError("unknown_dictionary", f"dictionary: there is none called {choice!r}")
        if named.digest in self._contents:
            await self._archive.put_shapes(self._contents[named.digest])
        await self.built(named.digest)  # now, so that no robot's handshake waits for it
        return named

    async def add(self, spec: DictionarySpec, replace: bool) -> DictionaryCard:
        self._refuse_standard(spec.name)
        card = await self.pin(spec)
        if (
            not await self._archive.name_dictionary(card, replace)
            and await self.card(spec.name) != card
        ):
            raise InputError(
                "conflict",
                f"name: a different dictionary is already called {spec.name!r}; "
                "replace it (scans keep the one they began with) or choose another name",
            )
        return card

    async def forget(self, name: str) -> None:
        self._refuse_standard(name)
        if await self.card(name) is self._solids:
            raise InputError("conflict", f"name: {SOLIDS} is built in, and cannot be deleted")
        await self._archive.forget_dictionary(name)

    async def _build(self, shapes_digest: str, content: bytes) -> None:
        """Solids take seconds, so all who ask meanwhile wait for the one build."""

        async def build() -> bytes:
            try:
                return await (await self._bulk.worker()).call(build_dictionary, content)
            finally:
                del self._building[shapes_digest]

        if shapes_digest not in self._building:
            self._building[shapes_digest] = asyncio.ensure_future(build())
        self._built[shapes_digest] = await asyncio.shield(self._building[shapes_digest])
        if len(self._built) > KEPT_BUILT:
            self._built.popitem(last=False)

    @staticmethod
    def _refuse_standard(name: str) -> None:
        if name == STANDARD:
            raise InputError("conflict", "name: the standard dictionary cannot be changed")
