"""The outlines in a DXF drawing's model space, seen from above, in its own units."""

import io
import logging
import re
from typing import Any

import numpy as np
import shapely

from electrosense.arrays import Complex, as_complex
from electrosense_client.extras import require
from electrosense_client.files import limits
from electrosense_client.files.drawings.crossings import check_crossings
from electrosense_client.files.drawings.dxf_blocks import shown_entities
from electrosense_client.files.drawings.figure import NOTHING, figure_of
from electrosense_client.files.drawings.pieces import chosen, thinned
from electrosense_client.files.text import Source

LINES = ("LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "LWPOLYLINE", "POLYLINE", "SOLID", "3DFACE")
HATCHES = ("HATCH", "MPOLYGON")
BINARY = b"AutoCAD Binary DXF"
GUIDE = re.compile("center|hidden|phantom|dashdot", re.IGNORECASE)  # of line types
FLATNESS = 1e-6  # of an entity's size


def read_dxf(source: Source) -> list[Complex]:
    recover, paths = require("ezdxf.recover", "dxf"), require("ezdxf.path", "dxf")
    logging.getLogger("ezdxf").setLevel(logging.ERROR)
    lines, unread = [], set()
    with source.open(limits.TEXT_BYTES) as file, source.parsing("not a readable DXF drawing"):
        if file.peek(len(BINARY)).startswith(BINARY):  # type: ignore[attr-defined]
            tags = require("ezdxf.lldxf.tagger", "dxf").binary_tags_loader(file.read())
            document = require("ezdxf.document", "dxf").Drawing.load(tags)
        else:
            text = source.lines(file, limits.LONGEST_LINE)
            data = "".join(f"{line.strip()}\n" for line in text).encode()
            document = recover.read(io.BytesIO(_completed(data)))[0]
        hidden = {"defpoints"} | {
            layer.dxf.name.lower()
            for layer in document.layers
            if layer.is_off() or layer.is_frozen()
        }
        styles = {layer.dxf.name.lower(): layer.dxf.linetype for layer in document.layers}
        for entity in shown_entities(source, document, hidden):
            kind = entity.dxftype()
            if GUIDE.search(_line_type(entity, styles)):
                unread.add("centre and hidden lines")
            elif kind in HATCHES:
                lines += [_flat(path) for path in paths.from_hatch(entity)]
            elif kind in LINES and not (kind == "POLYLINE" and entity.get_mode().endswith("Mesh")):
                lines.append(_flat(paths.make_path(entity, segments=16)))
            else:
                unread.add(kind)
        drawn = [line for line in lines if len(line) > 1]
        check_crossings(source, [as_complex(line) for line in drawn])
        figure = figure_of(NOTHING, shapely.MultiLineString(drawn))
    if unread:
        source.warn(f"not part of the outline: {', '.join(sorted(unread))}")
    return [thinned(piece) for piece in chosen(source, figure)]


def _completed(data: bytes) -> bytes:
    """Scripts write polylines without the marks and the version that ezdxf needs to read them."""
    if b"LWPOLYLINE" not in data:
        return data
    if b"AcDbPolyline" not in data:
        marks = rb"\g<0>100\nAcDbEntity\n\g<layer>100\nAcDbPolyline\n"
        data = re.sub(rb"LWPOLYLINE\n(?=(?P<layer>8\n.*\n)?)", marks, data)
    version = b"0\nSECTION\n2\nHEADER\n9\n$ACADVER\n1\nAC1015\n0\nENDSEC\n"
    return data.replace(b"AC1009", b"AC1015") if b"$ACADVER" in data else version + data


def _line_type(entity: Any, styles: dict[str, str]) -> str:
    own: str = entity.dxf.linetype if entity.dxf.is_supported("linetype") else ""
    return styles.get(entity.dxf.layer.lower(), "") if own.upper() == "BYLAYER" else own


def _flat(path: Any) -> np.ndarray:
    if not len(path):
        return np.empty((0, 2))
    size = np.ptp(np.array(path.control_vertices()), axis=0).max()
    return np.array(list(path.flattening(FLATNESS * size or 1)))[:, :2]
