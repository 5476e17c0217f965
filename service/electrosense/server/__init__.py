"""The FastAPI service: routes, sockets and the operator's page."""
