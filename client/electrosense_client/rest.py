"""The service's REST routes, as methods."""

import ssl
import time
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self
from urllib.parse import quote

import httpx

import electrosense
from electrosense.errors import ElectrosenseError
from electrosense.protocol.resources import (
    DictionaryCard,
    DictionaryList,
    Drawings,
    ListedState,
    ScanCard,
    ScanList,
    ScanStatus,
    Sort,
    Track,
)
from electrosense.schema.reports import DetectionMap
from electrosense.schema.requests import Model, ScanRequest, parse
from electrosense_client.address import (
    DEFAULT_URL,
    Address,
    ServiceError,
    refusal,
    scan_path,
    unusable_proxy,
)
from electrosense_client.files.output import replacing

if TYPE_CHECKING:
    from electrosense import Dictionary

ATTEMPTS = 4
PASSING = (408, 429)


class Client:
    """Each call is safe to repeat, and is tried a few times if the link or the store fails.

    Refused input raises InputError, and anything else ServiceError.
    """

    def __init__(self, url: str = DEFAULT_URL, *, token: str | None = None) -> None:
        self._address = Address(url, token)
        secure = "https:" in url or "wss:" in url
        tls = ssl.create_default_context() if secure else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        try:
            self._http = httpx.Client(
                headers=self._address.headers,
                timeout=httpx.Timeout(120, connect=5),
                trust_env=not self._address.is_direct,
                verify=tls,
            )
        except (ImportError, ValueError, httpx.InvalidURL):
            raise unusable_proxy("socksio") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def create_scan(self, request: ScanRequest | Mapping[str, Any]) -> ScanStatus:
        checked = parse(ScanRequest, request)
        # With an id of our own, an answer lost on the way cannot leave two scans.
        named = checked.model_copy(update={"id": checked.id or uuid.uuid4().hex[:12]})
        return self._ask(ScanStatus, "POST", "/v1/scans", named.model_dump_json())

    def status(
        self,
        scan_id: str,
        method: str | None = None,
        inverse: str | None = None,
        ignorance: str | None = None,
        scores: str | None = None,
        *,
        target: int | None = None,
    ) -> ScanStatus:
        return self._ask(
            ScanStatus,
            "GET",
            scan_path(scan_id),
            method=method,
            inverse=inverse,
            ignorance=ignorance,
            scores=scores,
            target=target,
        )

    def scans(
        self,
        *,
        search: str | None = None,
        state: ListedState | None = None,
        finished: bool | None = None,
        sort: Sort | None = None,
        wait: bool = True,
    ) -> list[ScanCard]:
        """By default all, newest first, each with its verdict as of every stored frame."""
        cards: list[ScanCard] = []
        query: dict[str, Any] = {
            "search": search,
            "state": state,
            "finished": finished,
            "sort": sort,
        }
        while (
            page := self._ask(ScanList, "GET", "/v1/scans", offset=len(cards), wait=wait, **query)
        ).scans:
            cards += page.scans
        # An older server passes over what it does not know, and would seem to have found all these.
        if "undecided" not in page.model_fields_set and any(v is not None for v in query.values()):
            raise ServiceError("bad_answer", f"{self._address.url} is too old to search its scans")
        return cards

    def track(self, scan_id: str) -> Track:
        """The robot's path, thinned, and the latest frame."""
        return self._ask(Track, "GET", f"{scan_path(scan_id)}/track")

    def detection_map(self, scan_id: str) -> DetectionMap:
        """Where something is, and what has been searched. For a still sensor, the tank's image."""
        return self._ask(DetectionMap, "GET", f"{scan_path(scan_id)}/map")

    def drawings(self, scan_id: str) -> Drawings:
        """The sensor, the walls and the dictionary's shapes, thinned."""
        return self._ask(Drawings, "GET", f"{scan_path(scan_id)}/drawings")

    def finish(self, scan_id: str) -> ScanStatus:
        return self._ask(ScanStatus, "POST", f"{scan_path(scan_id)}/finish")

    def delete(self, scan_id: str) -> None:
        self._send("DELETE", scan_path(scan_id))

    def download(self, scan_id: str, path: Path | str, *, verdicts: bool = False) -> None:
        """As MCAP if the name ends in .mcap, and else as JSON Lines."""
        path = Path(path)
        kind = "mcap" if path.suffix.lower() == ".mcap" else "jsonl"
        response = self._send(
            "GET", f"{scan_path(scan_id)}/recording", stream=True, format=kind, verdicts=verdicts
        )
        try:
            with replacing(path) as file:
                file.writelines(response.iter_bytes())
        except httpx.HTTPError as error:
            raise ServiceError("unreachable", f"the download broke off: {error}") from None
        finally:
            response.close()

    def dictionaries(self) -> list[DictionaryCard]:
        return self._ask(DictionaryList, "GET", "/v1/dictionaries").dictionaries

    def dictionary(self, name: str) -> "Dictionary":
        return electrosense.Dictionary(
            self._send("GET", f"/v1/dictionaries/{quote(name, safe='')}").json()
        )

    def push_dictionary(self, dictionary: "Dictionary", *, replace: bool = False) -> DictionaryCard:
        content = dictionary.spec.model_dump_json()
        return self._ask(DictionaryCard, "POST", "/v1/dictionaries", content, replace=replace)

    def _ask(
        self, model: type[Model], verb: str, path: str, body: str | None = None, **query: Any
    ) -> Model:
        content = self._send(verb, path, body, **query).content
        try:
            return model.model_validate_json(content)
        except ValueError:
            raise ServiceError(
                "bad_answer", f"{self._address.url} does not answer as electrosense does"
            ) from None

    def _send(
        self, verb: str, path: str, body: str | None = None, stream: bool = False, **query: Any
    ) -> httpx.Response:
        parameters = {name: value for name, value in query.items() if value is not None}
        headers = {"Content-Type": "application/json"} if body else {}
        failure: ElectrosenseError
        for attempt in range(ATTEMPTS):
            time.sleep(0.1 * attempt**2)
            url = self._address.url
            try:
                request = self._http.build_request(
                    verb, url + path, params=parameters, content=body, headers=headers
                )
                response = self._http.send(request, stream=stream)
                if response.is_success:
                    return response
                failure = refusal(response.status_code, response.read())
                status = response.status_code
                if status < 500 and status not in PASSING and failure.code != "bad_answer":
                    break
            except httpx.HTTPError as error:
                failure = ServiceError(
                    "unreachable", f"cannot reach {url} ({error}); is `electrosense serve` running?"
                )
            self._address.try_another()
        raise failure
