"""The system's limit on open files, which each connection counts against."""

import contextlib
import sys

import structlog

SPARE = 128  # for the store, the workers, and HTTP requests while every socket is taken

log = structlog.get_logger()


def room_for(sockets: int) -> int:
    """Raise the limit as far as these need. Gives how many of them it allows."""
    if sys.platform == "win32":
        return sockets
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY:
        return sockets
    wanted = 2 * sockets + SPARE  # those over the limit are let in, to be told so
    if soft < wanted:
        raised = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (raised, hard))
            soft = raised
    allowed = soft - min(SPARE, soft // 2)
    if allowed < sockets:
        log.warning("max_connections_lowered", to=allowed, cause=f"the open-file limit is {soft}")
    return min(allowed, sockets)
