"""Requests that cost a server much, as the bodies that a user would send."""

import json
from contextlib import closing
from functools import cache
from http.client import HTTPConnection

import numpy as np

from electrosense_client.simulator.scenarios import scenario

# The smallest messages that a client can send on a WebSocket: an opcode, no length, and a mask.
EMPTY_MESSAGE, EMPTY_PONG = b"\x82\x80" + bytes(4), b"\x8a\x80" + bytes(4)


def compact(fields):
    return json.dumps(fields, separators=(",", ":")).encode()


@cache
def _request(name):
    return scenario(name).request.model_dump_json()


def request(of="robot", **fields):
    return json.loads(_request(of)) | fields


def tetrahedra(count, name="tetrahedra"):
    """A dictionary of meshes that all differ, each of which takes about a second to solve."""
    faces = [[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]]
    corners = [[[0, 0, 0], [1 + n / 50, 0, 0], [0, 1, 0], [0, 0, 1]] for n in range(count)]
    shapes = [
        {"name": f"number {n}", "conductivity": 0, "mesh": {"vertices": each, "faces": faces}}
        for n, each in enumerate(corners)
    ]
    return {"name": name, "shapes": shapes}


def ovals(count, points, name="ovals"):
    angles = np.linspace(0, 2 * np.pi, points, endpoint=False)
    outlines = [np.c_[np.cos(angles), (0.3 + n / 2000) * np.sin(angles)] for n in range(count)]
    shapes = [
        {"name": f"number {n}", "conductivity": 3, "outline": each.tolist()}
        for n, each in enumerate(outlines)
    ]
    return {"name": name, "shapes": shapes}


def finely_drawn(points):
    """The sensor of `robot`, with so many points on its outline."""
    angles = np.linspace(0, 2 * np.pi, points, endpoint=False)
    outline = np.c_[0.5 * np.cos(angles), 0.12 * np.sin(angles)]
    return request()["sensor"] | {"outline": outline.tolist()}


def rod(variant):
    """The sensor of `probe`, with a hull that no other variant shares."""
    return request("probe")["sensor"] | {"contact_impedance": 0.003 + 1e-5 * variant}


def ring_hull(around, across):
    """A sensor whose hull is a torus, of twice `around` times `across` faces."""
    big, small = np.meshgrid(*map(np.arange, (around, across)), indexing="ij")
    turn, twist = 2 * np.pi * big / around, 2 * np.pi * small / across
    radius = 1 + 0.3 * np.cos(twist)
    vertices = np.stack([radius * np.cos(turn), radius * np.sin(turn), 0.3 * np.sin(twist)], -1)
    here = big * across + small
    ahead, above = np.roll(here, -1, 0), np.roll(here, -1, 1)
    opposite = np.roll(ahead, -1, 1)
    faces = np.stack([here, ahead, opposite, here, opposite, above], -1).reshape(-1, 3)
    return {
        "mesh": {"vertices": vertices.reshape(-1, 3).round(6).tolist(), "faces": faces.tolist()},
        "electrodes": [{"at": [x, 0, 0], "width": 0.2} for x in (1.3, -1.3)],
        "drives": [{"voltages": [1, 0]}],
    }


def refusals(size):
    """Scan requests with a list of about this size, and the start of the refusal of each."""
    sensor, side = request()["sensor"], int((size / 4) ** 0.5)  # for size / 2 faces
    return {
        "empty orbits": ({"sensor": sensor, "orbits": [{}] * size}, "orbits: "),
        "texts for a centre": ({"sensor": sensor, "centre": [""] * size}, "centre: "),
        "unknown fields": ({f"x{n}": 0 for n in range(size)}, "x0: Extra inputs"),
        "a long outline": ({"sensor": sensor | {"outline": [[0, 1]] * size}}, "sensor.outline: "),
        "a long point": ({"sensor": sensor | {"outline": [[0] * size]}}, "sensor.outline: "),
        "a long baseline": (
            {"sensor": sensor, "orbits": [{}, {"baseline": [0] * size}]},
            "orbits[1].baseline: ",
        ),
        "a long name": ({"sensor": sensor, "name": "name" * size}, "name: "),
        "a fine hull and a misspelt dictionary": (
            {"sensor": ring_hull(side, side - 1), "dictionary": "solid"},
            "dictionary: there is none called 'solid'",
        ),
    }


def post_in_chunks(port, body):
    """The answer to a scan request whose every byte is a chunk of its own."""
    chunks = b"".join(b"1\r\n%c\r\n" % byte for byte in body) + b"0\r\n\r\n"
    headers = {"Content-Type": "application/json", "Transfer-Encoding": "chunked"}
    with closing(HTTPConnection("127.0.0.1", port, timeout=120)) as connection:
        connection.request("POST", "/v1/scans", chunks, headers)
        return connection.getresponse().read()
