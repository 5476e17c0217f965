"""The server's dictionaries: stored by content, named by users, built once."""

import asyncio
from collections import OrderedDict
from weakref import WeakValueDictionary

from electrosense.engine.pool import Pool
from electrosense.engine.shared_work import SharedWork
from electrosense.engine.worker.estimator import build_dictionary, draw_dictionary
from electrosense.engine.worker.requests import SMALL_REQUEST, Shapes, is_small_dictionary
from electrosense.errors import InputError
from electrosense.protocol.resources import DictionaryCard
from electrosense.recognition.dictionary import built_in
from electrosense.schema.requests import BUILT_IN
from electrosense.settings import Settings
from electrosense.storage.archive import Archive

KEPT_BUILT_BYTES = 2**26  # the newest is kept, however large
STANDARD, SOLIDS = BUILT_IN[2], BUILT_IN[3]


class Dictionaries:
    def __init__(self, archive: Archive, pool: Pool, settings: Settings) -> None:
        self._archive = archive
        self._pool = pool
        self._settings = settings
        self._editing: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()  # by name
        self._built: OrderedDict[str, bytes] = OrderedDict()
        self._builds: SharedWork[bytes] = SharedWork()
        own = [Shapes.of(built_in(name)) for name in (STANDARD, SOLIDS)]
        self._contents = {each.card.digest: each.content for each in own}
        self.standard, self._solids = (each.card for each in own)

    async def card(self, name: str) -> DictionaryCard | None:
        """A user's `solids` comes first, since the name has always been free for one."""
        if name == STANDARD:
            return self.standard
        return await self._archive.dictionary(name) or (self._solids if name == SOLIDS else None)

    async def cards(self) -> list[DictionaryCard]:
        names = [STANDARD, *sorted({SOLIDS, *await self._archive.dictionary_names()})]
        return [card for name in names if (card := await self.card(name))]

    async def named(self, name: str) -> DictionaryCard:
        """For a new scan."""
        if (card := await self.card(name)) is None:
            raise InputError("unknown_dictionary", f"dictionary: there is none called {name!r}")
        return card

    async def content(self, shapes_digest: str) -> bytes:
        return self._contents.get(shapes_digest) or await self._archive.shapes(shapes_digest)

    def is_small(self, shapes_digest: str, content: bytes) -> bool:
        return shapes_digest == self.standard.digest or is_small_dictionary(content)

    async def built(self, shapes_digest: str, content: bytes) -> bytes | None:
        """As a `Recipe` takes it. All who ask meanwhile wait for the one build."""
        if shapes_digest == self.standard.digest:
            return None
        built = self._built.get(shapes_digest) or await self._builds.result(
            shapes_digest,
            lambda: self._pool.run(build_dictionary, content, quick=is_small_dictionary(content)),
        )
        self._built[shapes_digest] = built
        self._built.move_to_end(shapes_digest)
        while len(self._built) > 1 and sum(map(len, self._built.values())) > KEPT_BUILT_BYTES:
            self._built.popitem(last=False)
        return built

    async def add(self, shapes: Shapes, replace: bool) -> DictionaryCard:
        card = shapes.card
        self._refuse_standard(card.name)
        conflict = InputError(
            "conflict",
            f"name: a different dictionary is already called {card.name!r}; "
            "replace it (scans keep the one they began with) or choose another name",
        )
        if not replace and await self._archive.dictionary(card.name) not in (None, card):
            raise conflict  # now, since building may take minutes
        await self.built(card.digest, shapes.content)
        await self._archive.put_shapes(card.digest, shapes.content)
        if (
            not await self._archive.name_dictionary(card, replace)
            and await self.card(card.name) != card
        ):
            raise conflict
        return card

    async def add_shape(self, name: str, shape: bytes, start: str | None) -> DictionaryCard:
        """A dictionary that is not there yet begins with the shapes whose digest is `start`."""
        self._refuse_standard(name)
        async with self._editing.setdefault(name, asyncio.Lock()):
            card = await self.card(name)
            earlier = card.digest if card else start
            content = await self.content(earlier) if earlier else None
            is_small = len(content or b"") + len(shape) <= SMALL_REQUEST
            shapes = await self._pool.run(
                Shapes.joined, name, content, shape, self._settings, quick=is_small
            )
            await self.built(shapes.card.digest, shapes.content)
            if await self.card(name) != card:
                raise InputError("conflict", f"name: {name!r} was changed meanwhile; try again")
            return await self.add(shapes, replace=card is not None)

    async def drawings(self, shapes_digest: str) -> bytes:
        """As JSON."""
        content = await self.content(shapes_digest)
        return await self._pool.run(draw_dictionary, content, quick=is_small_dictionary(content))

    async def forget(self, name: str) -> None:
        self._refuse_standard(name)
        if await self.card(name) is self._solids:
            raise InputError("conflict", f"name: {SOLIDS} is built in, and cannot be deleted")
        await self._archive.forget_dictionary(name)

    @staticmethod
    def _refuse_standard(name: str) -> None:
        if name == STANDARD:
            raise InputError("conflict", "name: the standard dictionary cannot be changed")
