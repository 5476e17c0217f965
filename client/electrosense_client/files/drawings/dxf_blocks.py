"""The entities that a DXF drawing shows, with each insert replaced by what its block holds."""

from collections.abc import Iterable, Iterator
from typing import Any

from electrosense_client.files import limits
from electrosense_client.files.drawings.copies import COPIES, most_with_copies
from electrosense_client.files.text import LEVELS, Source


def shown_entities(source: Source, document: Any, hidden: set[str]) -> Iterator[Any]:
    """`hidden` names layers. Copies are counted before any is made, since they multiply."""
    spelled_out = sum(_weight(entity) for block in document.blocks for entity in block)
    entities, weight = _Tally(source, hidden).of(document.modelspace(), depth=0)
    source.check(entities, limits.MOST_ELEMENTS, "entities")
    source.check(weight, most_with_copies(spelled_out), COPIES)
    return _expanded(document.modelspace(), hidden)


class _Tally:
    def __init__(self, source: Source, hidden: set[str]) -> None:
        self._source, self._hidden = source, hidden
        self._blocks: dict[tuple[str, int], tuple[int, int]] = {}

    def of(self, entities: Iterable[Any], depth: int) -> tuple[int, int]:
        """How many are drawn, and their weight, in which inserts count too."""
        if depth > limits.DEEPEST_NESTING:
            raise self._source.over(limits.DEEPEST_NESTING, f"{LEVELS} in its blocks")
        count = weight = 0
        for entity in _visible(entities, self._hidden - {"0"} if depth else self._hidden):
            if entity.dxftype() != "INSERT":
                count, weight = count + 1, weight + _weight(entity)
                continue
            if (key := (entity.dxf.name, depth)) not in self._blocks:
                self._blocks[key] = self.of(entity.block() or (), depth + 1)
            block_count, block_weight = self._blocks[key]
            # Not `mcount`: ezdxf steps through rows and columns even where their spacing is 0.
            places = max(entity.dxf.row_count, 1) * max(entity.dxf.column_count, 1)
            copies = places if entity.mcount > 1 else 1
            count += copies * block_count
            weight += copies * (1 + block_weight)
        return count, weight


def _weight(entity: Any) -> int:
    kind = entity.dxftype()
    if kind in ("LWPOLYLINE", "POLYLINE"):
        vertices = len(entity)
    elif kind == "SPLINE":
        vertices = entity.control_point_count() + entity.fit_point_count()
    elif kind in ("HATCH", "MPOLYGON"):
        vertices = sum(len(getattr(p, "vertices", getattr(p, "edges", ()))) for p in entity.paths)
    else:
        vertices = 0
    return 1 + vertices // limits.VERTICES_PER_ELEMENT


def _visible(entities: Iterable[Any], hidden: set[str]) -> Iterator[Any]:
    for entity in entities:
        known = entity.dxf.is_supported("layer")
        if not (known and (entity.dxf.layer.lower() in hidden or entity.dxf.invisible)):
            yield entity


def _expanded(entities: Iterable[Any], hidden: set[str]) -> Iterator[Any]:
    for entity in _visible(entities, hidden):
        if entity.dxftype() == "INSERT":
            for each in entity.multi_insert() if entity.mcount > 1 else [entity]:
                yield from _expanded(each.virtual_entities(), hidden - {"0"})
        else:
            yield entity
