"""The server's settings. Each is a flag of `serve`, and an ELECTROSENSE_ variable."""

import contextlib
import math
import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import platformdirs
import psutil
from pydantic import BeforeValidator, Field, FilePath, SecretStr, model_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from electrosense.errors import check_limit
from electrosense.protocol.hosts import is_loopback
from electrosense.schema.requests import HIGHEST_ORDER, MOST_ORBITS, DictionarySpec, ScanRequest
from electrosense.schema.sensors import MOST_READINGS, SensorSpec

SHORTEST_TOKEN = 16
LEAST_MEMORY_MB = 800  # for the server, a shared worker, and one more that solves a hull
# Where a container's limit is, under each version of Linux's control groups.
CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def _split(value: Any) -> Any:
    return (
        [part.strip() for part in value.split(",") if part.strip()]
        if isinstance(value, str)
        else value
    )


Names = Annotated[list[str], NoDecode, BeforeValidator(_split)]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="ELECTROSENSE_", env_ignore_empty=True)

    host: str = Field("127.0.0.1", description="Address to listen on")
    port: int = Field(8000, ge=0, le=65535, description="0 takes any free port")
    data: Path = Field(
        default_factory=lambda: platformdirs.user_data_path("electrosense", appauthor=False),
        description="Folder of the SQLite store; by default the platform's data folder",
    )
    store: SecretStr | None = Field(None, description="nats://host:4222[,nats://…], for a fleet")
    store_replicas: int = Field(1, ge=1, le=5, description="Copies that JetStream keeps")

    write_token: SecretStr | None = Field(None, description="Lets its bearer do anything")
    read_token: SecretStr | None = Field(None, description="Lets its bearer only read")
    allow_anonymous: bool = Field(False, description="Listen beyond loopback without tokens")
    allowed_origins: Names = Field([], description="Other sites whose pages may connect, by commas")
    allowed_hosts: Names = Field(
        [], description="Other Host names to accept on loopback, by commas"
    )
    ssl_certfile: FilePath | None = Field(None, description="TLS certificate")
    ssl_keyfile: FilePath | None = Field(None, description="TLS private key")

    max_message_bytes: int = Field(2**19, ge=64, le=2**19, description="Of one frame on a socket")
    max_body_bytes: int = Field(2**25, ge=64, description="Of one request")
    max_receptors: int = Field(8192, ge=1, le=MOST_READINGS, description="Values in one frame")
    max_outline_points: int = Field(8192, ge=3, description="Of one outline")
    max_order: int = Field(HIGHEST_ORDER, ge=4, le=HIGHEST_ORDER, description="Of one orbit")
    max_orbits: int = Field(64, ge=1, le=MOST_ORBITS, description="Of one scan")
    max_shapes: int = Field(1000, ge=1, description="Of one dictionary")
    max_solids: int = Field(64, ge=1, description="Of one dictionary; each takes a second to build")
    max_live_scans: int = Field(512, ge=1, description="Scans in use at once")
    max_connections: int = Field(2048, ge=1, description="Sockets open at once")
    max_memory_mb: int | None = Field(
        None,
        ge=LEAST_MEMORY_MB,
        description="Of the server and its workers; by default 2,000, and 1,000 an estimator",
    )

    estimators: int = Field(
        min(os.cpu_count() or 1, 4),
        ge=1,
        le=64,
        description="Processes that share the arithmetic of ordinary scans",
    )
    idle_seconds: float = Field(120, gt=0, description="Until an unused scan leaves memory")
    send_timeout: float = Field(
        60, gt=0, description="Seconds until a peer that reads nothing is cut"
    )
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        "info", description="Least to log"
    )

    @model_validator(mode="after")
    def _is_safe(self) -> Self:
        tokens = [
            t.get_secret_value() for t in (self.write_token, self.read_token) if t is not None
        ]
        if any(len(token) < SHORTEST_TOKEN for token in tokens):
            raise ValueError(f"a token needs at least {SHORTEST_TOKEN} characters")
        if not all(
            token.isascii() and token.isprintable() and " " not in token for token in tokens
        ):
            raise ValueError("a token must be printable ASCII without spaces")
        if self.read_token and self.write_token in (None, self.read_token):
            raise ValueError("a read token needs a write token beside it, and a different one")
        if not (is_loopback(self.host) or self.write_token or self.allow_anonymous):
            raise ValueError(
                f"listening on {self.host} needs ELECTROSENSE_WRITE_TOKEN (and "
                "ELECTROSENSE_READ_TOKEN for watchers), or else --allow-anonymous"
            )
        if self.store and not self.store.get_secret_value().startswith(("nats://", "tls://")):
            raise ValueError("store must start with nats:// or tls://; for SQLite use --data")
        if self.ssl_keyfile and not self.ssl_certfile:
            raise ValueError("ssl_keyfile needs ssl_certfile")
        return self

    def memory_budget(self) -> int:
        """In bytes. The default leaves a quarter of the machine's or the container's to others."""
        if self.max_memory_mb:
            return self.max_memory_mb * 10**6
        available = [int(psutil.virtual_memory().total)]
        for path in CONTAINER_LIMITS:
            with contextlib.suppress(OSError, ValueError):  # with no limit it may say "max"
                available.append(int(Path(path).read_text()))
        budget = min((2 + self.estimators) * 10**9, min(available) * 3 // 4)
        return max(budget, LEAST_MEMORY_MB * 10**6)

    def most_items(self) -> dict[str, int]:
        """Of the lists in a request that these settings limit, by the name of their field."""
        return {
            "orbits": self.max_orbits,
            "outline": self.max_outline_points,
            "tank": self.max_outline_points,
            "receptors": self.max_receptors,
            "baseline": 2 * self.max_receptors,  # with frequencies, each value has two parts
            "shapes": self.max_shapes,
        }

    def check_scan(self, request: ScanRequest) -> None:
        check_limit("orbits: the number of orbits", len(request.orbits), self.max_orbits)
        sensors = {"sensor": request.sensor}
        for number, orbit in enumerate(request.orbits):
            check_limit(f"orbits[{number}].order", orbit.order or 0, self.max_order)
            if orbit.sensor:
                sensors[f"orbits[{number}].sensor"] = orbit.sensor
        regions = {"tank": request.tank, "area": request.area}
        outlines = {field: own if isinstance(own, list) else None for field, own in regions.items()}
        for field, sensor in sensors.items():
            what = (
                ".receptors: the count" if isinstance(sensor, SensorSpec) else ": drives × channels"
            )
            check_limit(field + what, math.prod(sensor.layout), self.max_receptors)
            readings = len(request.frequencies or ()) * math.prod(sensor.layout)
            check_limit("frequencies: their count times the readings", readings, self.max_receptors)
            outlines[f"{field}.outline"] = sensor.outline
        for field, outline in outlines.items():
            check_limit(f"{field}: the count", len(outline or ()), self.max_outline_points)

    def check_dictionary(self, spec: DictionarySpec) -> None:
        check_limit("shapes: the number of shapes", len(spec.shapes), self.max_shapes)
        meshes = sum(shape.mesh is not None for shape in spec.shapes)
        check_limit("shapes: the number of meshes", meshes, self.max_solids)
        for number, shape in enumerate(spec.shapes):
            check_limit(
                f"shapes[{number}].outline: the count",
                len(shape.outline or ()),
                self.max_outline_points,
            )
