"""Every HTTP error has one form: {"code", "message"}."""

from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.responses import JSONResponse, Response
from starlette.types import Scope

from electrosense.errors import ElectrosenseError
from electrosense.protocol.messages import Problem
from electrosense.schema.requests import describe

STATUSES = {
    "unauthorized": 401,
    "forbidden": 403,
    "not_found": 404,
    "conflict": 409,
    "too_large": 413,
    "busy": 429,
    "storage_unavailable": 503,
    "newer_format": 503,
    "damaged_log": 503,
    "estimator_lost": 503,
}
MEANINGS = {
    401: "The token is missing or wrong",
    403: "Refused for the token, Origin or Host",
    404: "There is no such thing",
    409: "The name is taken by something different",
    413: "The body is over the limit",
    422: "The message names the field and the cause",
    429: "Too many scans are in use, or memory is short; try again",
    503: "The store is failing; try again",
}
RESPONSES: dict[int | str, dict[str, Any]] = {
    status: {"model": Problem, "description": meaning} for status, meaning in MEANINGS.items()
}


def problem(scope: Scope, code: str, message: str) -> Response:
    scope["app"].state.registry.services.metrics.errors.labels(code).inc()
    headers = {"www-authenticate": "Bearer"} if code == "unauthorized" else None
    return JSONResponse({"code": code, "message": message}, STATUSES.get(code, 422), headers)


def handle_errors(app: FastAPI) -> None:
    @app.exception_handler(ElectrosenseError)
    async def ours(request: Request, error: ElectrosenseError) -> Response:
        return problem(request.scope, error.code, error.message)

    @app.exception_handler(RequestValidationError)
    async def invalid(request: Request, error: RequestValidationError) -> Response:
        return problem(request.scope, "bad_request", describe(list(error.errors())))

    @app.exception_handler(ClientDisconnect)
    async def cut_off(request: Request, error: ClientDisconnect) -> Response:
        return problem(request.scope, "bad_request", "the body was cut off")

    @app.exception_handler(HTTPException)
    async def routing(_: Request, error: HTTPException) -> Response:
        code = "not_found" if error.status_code == 404 else "bad_request"
        return JSONResponse(
            {"code": code, "message": error.detail}, error.status_code, error.headers
        )
