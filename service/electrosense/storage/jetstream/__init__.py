"""The fleet's store: NATS JetStream, shared by any number of replicas."""

from electrosense.storage.jetstream.store import STREAM, JetStreamStore

__all__ = ["STREAM", "JetStreamStore"]
