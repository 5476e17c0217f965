"""A server whose workers can be made to fail, hang or swell. See faulty/sitecustomize.py."""

import json
import socket
from contextlib import contextmanager
from pathlib import Path

from tests.harness.processes import ServerProcess, eventually


class Faulty(ServerProcess):
    def __init__(self, folder, *flags):
        self.faults = folder / "faults"
        self.faults.mkdir()
        site = Path(__file__).parent / "faulty"
        super().__init__(
            folder / "data", *flags, env={"PYTHONPATH": str(site), "FAULTS": str(self.faults)}
        )

    @contextmanager
    def fault(self, name):
        """Such as "add raises": a function, and what it does."""
        for mark in self.faults.glob(f"{name}.*"):
            mark.unlink()
        (self.faults / name).touch()
        try:
            yield
        finally:
            (self.faults / name).unlink()

    def wait_until(self, fault, mark="struck"):
        eventually((self.faults / f"{fault}.{mark}").exists)

    def events(self):
        return [json.loads(line)["event"] for line in self.log if line.startswith("{")]

    def card(self, scan_id, **query):
        cards = self.http.get("/v1/scans", params=query).json()["scans"]
        return next(card for card in cards if card["id"] == scan_id)

    @contextmanager
    def unread(self, verb, path, body=b""):
        """A request whose client leaves at the end of the block, with no answer."""
        head = f"{verb} {path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n\r\n"
        with socket.create_connection(("127.0.0.1", self.port)) as link:
            link.sendall(head.encode() + body)
            yield
