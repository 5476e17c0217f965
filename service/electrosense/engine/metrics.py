"""Prometheus metrics."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5)


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.frames = Counter("electrosense_frames", "Frames stored", registry=registry)
        self.repeats = Counter(
            "electrosense_repeated_frames", "Frames sent under a used seq", registry=registry
        )
        self.errors = Counter(
            "electrosense_errors", "Errors told to clients", ["code"], registry=registry
        )
        self.sockets = Gauge("electrosense_sockets", "Open sockets", ["role"], registry=registry)
        self.live_scans = Gauge("electrosense_live_scans", "Scans in memory", registry=registry)
        self.memory = Gauge(
            "electrosense_memory_bytes", "Of the server and its workers", registry=registry
        )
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
        self.verdict_age = Histogram(
            "electrosense_verdict_age_seconds",
            "Time from storing a frame to pushing a verdict that reflects it",
            buckets=SECONDS,
            registry=registry,
        )
