"""The triangles of STL, OBJ and PLY files, through trimesh.

trimesh is shown only the geometry. For textures, materials and names that are not UTF-8 it would
need further packages, and it would cut the surface apart along their seams.
"""

import codecs
import io
import re

import numpy as np

from electrosense.arrays import Indices, Real
from electrosense_client.extras import require
from electrosense_client.files import limits
from electrosense_client.files.text import Source

BYTE_ORDER_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
STL_HEADER, STL_FACE = 84, 50  # bytes in a binary file; the header ends with the number of faces
PLY_TEXTURE = re.compile(rb"(?m)^(property .* )([stuv]|texture_[uv]|texcoord)(\s*)$")


def read_triangles(source: Source) -> tuple[Real, Indices]:
    trimesh = require("trimesh", "meshes")
    with source.open(limits.TEXT_BYTES) as file:
        content = file.read()
    if source.suffix == ".obj" or content.startswith(BYTE_ORDER_MARKS):
        content = "\n".join(source.text().splitlines()).encode()
    bare = {".stl": _bare_stl, ".obj": _bare_obj, ".ply": _bare_ply}[source.suffix]
    with source.parsing(f"not a readable {source.suffix[1:].upper()} file"):
        # With no resolver, so that no other file is opened.
        given = trimesh.load(
            io.BytesIO(bare(content)),
            source.suffix[1:],
            force="mesh",
            process=False,
            skip_materials=True,
        )
        vertices = np.array(getattr(given, "vertices", []), float)
        faces = np.array(getattr(given, "faces", []), int)
    if faces.ndim != 2 or not len(faces):
        raise source.fault("holds no faces; a cloud of points needs meshing first")
    if not np.isfinite(vertices).all() or not 0 <= faces.min() <= faces.max() < len(vertices):
        raise source.fault("has a vertex that is missing, or is not a number")
    return vertices, faces


def _bare_stl(content: bytes) -> bytes:
    """A binary file may start with "solid" too, so it is known by its length."""
    count = int.from_bytes(content[STL_HEADER - 4 : STL_HEADER], "little")
    length = STL_HEADER + STL_FACE * count
    if count and length <= len(content):  # Some programs pad the end.
        return bytes(STL_HEADER - 4) + content[STL_HEADER - 4 : length]
    if b"\0" in content[:STL_HEADER]:
        held = max(len(content) - STL_HEADER, 0) // STL_FACE
        raise ValueError(f"it holds {held:,} faces, and its header says {count:,}")
    text = content.decode("ascii", "ignore").lower()
    if text.rfind("endsolid") < text.rfind("endloop"):
        raise ValueError("it is cut off before endsolid")
    corners = re.findall(r"(?<!\S)vertex((?:\s+[-+.\dn]\S*){3})", text)
    lines = [f"vertex {' '.join(corner.split())}" for corner in corners]
    return "\n".join(["solid", *lines, "endsolid"]).encode()


def _bare_obj(content: bytes) -> bytes:
    lines, count = [], 0
    for line in content.replace(b"\\\n", b" ").splitlines():
        keyword, *values = line.partition(b"#")[0].split() or [b""]
        if keyword == b"v":
            count += 1
            lines.append(b" ".join([b"v", *values[:3]]))  # A scanner's colours may follow.
        elif keyword == b"f":
            # A negative index counts back from the last vertex so far, not the last in the file.
            indices = [int(corner.partition(b"/")[0]) for corner in values]
            indices = [index + count + 1 if index < 0 else index for index in indices]
            if min(indices) < 1:
                raise ValueError("a face names a vertex before the first")
            lines.append(b" ".join([b"f", *(b"%d" % index for index in indices)]))
    return b"\n".join(lines)


def _bare_ply(content: bytes) -> bytes:
    header, end, body = content.partition(b"end_header")
    header = re.sub(rb"(?m)^(comment|obj_info).*\n", b"", header)
    return PLY_TEXTURE.sub(rb"\1unused_\2\3", header) + end + body
