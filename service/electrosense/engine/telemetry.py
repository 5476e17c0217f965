"""Structured logs and Prometheus metrics."""

import logging
import sys

import structlog
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5)


def configure_logging(level: str) -> None:
    """JSON lines on standard error, uvicorn's included; plain text for a person at a terminal."""
    shared: list[structlog.typing.Processor] = [
        structlog.stdlib.add_log_level,
        structlog.processors.TimeStamper("iso"),
        structlog.processors.format_exc_info,
    ]
    renderer = (
        structlog.dev.ConsoleRenderer()
        if sys.stderr.isatty()
        else structlog.processors.JSONRenderer()
    )
    handler = logging.StreamHandler()
    handler.setFormatter(structlog.stdlib.ProcessorFormatter(renderer, foreign_pre_chain=shared))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    # Libraries stay at warnings: below that they log request lines and headers, tokens included.
    logging.getLogger("electrosense").setLevel(level.upper())
    structlog.configure(
        [*shared, structlog.stdlib.ProcessorFormatter.wrap_for_formatter],
        logger_factory=structlog.stdlib.LoggerFactory(),
    )


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.frames = Counter("electrosense_frames", "Frames stored", registry=registry)
        self.errors = Counter(
            "electrosense_errors", "Errors told to clients", ["code"], registry=registry
        )
        self.sockets = Gauge("electrosense_sockets", "Open sockets", ["role"], registry=registry)
        self.live_scans = Gauge("electrosense_live_scans", "Scans in memory", registry=registry)
        self.commit_seconds = Histogram(
            "electrosense_commit_seconds",
            "Time to make frames durable",
            buckets=SECONDS,
            registry=registry,
        )
        self.verdict_seconds = Histogram(
            "electrosense_verdict_seconds",
            "Time to work out a verdict",
            buckets=SECONDS,
            registry=registry,
        )
