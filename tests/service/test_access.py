import base64
import ssl
import subprocess
from contextlib import ExitStack

import httpx
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from electrosense_client import Robot, ServiceError
from tests.conftest import unavailable
from tests.harness.processes import ENVIRONMENT, ServerProcess, eventually, run, tool
from tests.harness.talk import feed, frame_text, receive
from tests.service.test_scans import FRAMES, REQUEST

WRITE, READ = "write-token-0123456789", "read-token-0123456789"
TOKENS = {"ELECTROSENSE_WRITE_TOKEN": WRITE, "ELECTROSENSE_READ_TOKEN": READ}
BODY = REQUEST.model_dump()


def bearer(token):
    return {"Authorization": f"Bearer {token}"} if token else {}


def handshake(server, scan_id, route, **options):
    try:
        with server.socket(scan_id, route, **options):
            return 101
    except InvalidStatus as error:
        return error.response.status_code


def test_tokens_decide_who_reads_and_writes(tmp_path):
    with ServerProcess(tmp_path, "--log-level", "debug", env=TOKENS) as server:
        with server.client(token=WRITE) as client:
            scan_id = client.create_scan(REQUEST).id
        expected = {
            None: [401] * 6,
            "wrong": [401] * 6,
            READ: [200, 200, 403, 403, 101, 403],
            WRITE: [200, 200, 201, 404, 101, 101],
        }
        for token, codes in expected.items():
            headers = bearer(token)
            assert [
                server.http.get(f"/v1/scans/{scan_id}", headers=headers).status_code,
                server.http.get("/metrics", headers=headers).status_code,
                server.http.post("/v1/scans", json=BODY, headers=headers).status_code,
                server.http.delete("/v1/scans/absent", headers=headers).status_code,
                handshake(server, scan_id, "verdicts", additional_headers=headers),
                handshake(server, scan_id, "frames", additional_headers=headers),
            ] == codes
        offered = [
            "electrosense",
            "bearer." + base64.urlsafe_b64encode(READ.encode()).decode().rstrip("="),
        ]
        assert handshake(server, scan_id, "verdicts", subprotocols=offered) == 101
        firmware = {"origin": "file://", "additional_headers": bearer(WRITE)}
        assert handshake(server, scan_id, "frames", **firmware) == 101
        assert handshake(server, scan_id, "verdicts", origin="file://", subprotocols=offered) == 403
        assert all(server.http.get(path).is_success for path in ("/", "/health", "/ready"))
        with (
            pytest.raises(ServiceError, match="may only read"),
            Robot(scan_id, server.url, token=READ),
        ):
            pass
    assert "token-0123" not in "".join(server.log)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--host", "0.0.0.0"], "ELECTROSENSE_WRITE_TOKEN"),
        (["--write-token", "secret"], "at least 16"),
        (["--read-token", READ], "needs a write token"),
    ],
)
@pytest.mark.slow
def test_unsafe_settings_are_refused(tmp_path, flags, cause):
    result = run("serve", "--data", tmp_path, *flags)
    assert (result.returncode, cause in result.stderr, "secret" in result.stderr) == (
        2,
        True,
        False,
    )


@pytest.mark.slow
def test_tokens_can_be_waived_and_other_sites_let_in(tmp_path):
    site = "http://console.example"
    with ServerProcess(
        tmp_path, "--host", "0.0.0.0", "--allow-anonymous", "--allowed-origins", site
    ) as server:
        response = server.http.post(
            "/v1/scans", json=BODY, headers={"Origin": site, "Host": "boat"}
        )
        assert (response.status_code, response.headers["access-control-allow-origin"]) == (
            201,
            site,
        )
        assert handshake(server, response.json()["id"], "frames", origin=site) == 101


def test_other_sites_and_host_names_are_refused(server):
    scan_id, foreign = server.create(REQUEST), "http://elsewhere.example"
    assert server.http.get("/v1/scans", headers={"Host": "elsewhere.example"}).status_code == 403
    for origin, code in ((foreign, 403), ("null", 403), (server.url, 201)):
        assert (
            server.http.post("/v1/scans", json=BODY, headers={"Origin": origin}).status_code == code
        )
    for route in ("frames", "verdicts"):
        assert [
            handshake(server, scan_id, route, origin=origin) for origin in (foreign, server.url)
        ] == [403, 101]

    def is_logged():
        refusal = server.http.post("/v1/scans", json=BODY, headers={"Origin": "file://"})
        assert "file://" in refusal.json()["message"]
        return "file://" in "".join(server.log)

    assert eventually(is_logged)


@pytest.mark.slow
def test_tls(tmp_path):
    if not tool("openssl"):
        unavailable("openssl is not installed")
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test"
    request += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [*request.split(), "-keyout", key, "-out", cert], check=True, capture_output=True
    )
    with ServerProcess(tmp_path, "--ssl-certfile", cert, "--ssl-keyfile", key) as server:
        assert server.url.startswith("https://")
        result = run(
            "simulate",
            "--url",
            server.url,
            "--check",
            env=ENVIRONMENT | {"SSL_CERT_FILE": str(cert)},
        )
        assert result.returncode == 0, result.stderr
        with pytest.raises(httpx.ConnectError):
            httpx.get(server.url, verify=ssl.create_default_context(), trust_env=False)


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    limits = {
        "message_bytes": 2000,
        "body_bytes": 100_000,
        "receptors": 40,
        "outline_points": 300,
        "order": 5,
        "orbits": 3,
        "shapes": 2,
        "live_scans": 2,
        "connections": 4,
    }
    env = {f"ELECTROSENSE_MAX_{name.upper()}": str(limit) for name, limit in limits.items()}
    with ServerProcess(tmp_path_factory.mktemp("small"), env=env) as server:
        yield server


SHAPES = [{"name": name, "conductivity": 3, "outline": [[0, 0], [1, 0], [0, 1]]} for name in "abc"]


@pytest.mark.parametrize(
    ("path", "body", "figures"),
    [
        (
            "scans",
            BODY | {"sensor": BODY["sensor"] | {"receptors": [[0.5, 0]] * 41}},
            "41; the limit is 40",
        ),
        (
            "scans",
            BODY | {"sensor": BODY["sensor"] | {"outline": [[0, 0]] * 301}},
            "301; the limit is 300",
        ),
        ("scans", BODY | {"orbits": [{"order": 6}]}, "6; the limit is 5"),
        ("scans", BODY | {"orbits": [{}] * 4}, "4; the limit is 3"),
        ("scans", BODY | {"dictionary": {"name": "x", "shapes": SHAPES}}, "3; the limit is 2"),
        ("dictionaries", {"name": "x", "shapes": SHAPES}, "3; the limit is 2"),
    ],
)
def test_limits_on_requests_give_the_value_and_the_limit(small, path, body, figures):
    problem = small.http.post(f"/v1/{path}", json=body).json()
    assert problem["code"] == "limit_exceeded"
    assert problem["message"].endswith(figures)


@pytest.mark.parametrize("chunked", [False, True])
def test_the_limit_on_bodies(small, chunked):
    response = small.http.post(
        "/v1/scans", content=iter([bytes(100_001)]) if chunked else bytes(100_001)
    )
    assert response.status_code == 413
    assert response.json()["message"].endswith("100001; the limit is 100000")


@pytest.mark.slow
def test_the_limit_on_messages(small):
    with small.socket(small.create(REQUEST)) as socket:
        socket.send(frame_text(0, FRAMES[0]).ljust(2001))
        assert receive(socket, "error", code="limit_exceeded")["message"].endswith(
            "2001; the limit is 2000"
        )
        socket.send(bytes(20_000))
        with pytest.raises(ConnectionClosed, match=r"1009.*20000"):
            receive(socket, "error")


def test_the_limits_on_live_scans_and_connections(small):
    first, second, third = (small.create(REQUEST) for _ in range(3))
    with ExitStack() as sockets:
        for scan_id in (first, second, first, second):
            receive(sockets.enter_context(small.socket(scan_id, "verdicts")), "verdict")
        refused = small.http.get(f"/v1/scans/{third}")
        assert (refused.status_code, refused.json()["message"][-17:]) == (429, "3; the limit is 2")
        with small.socket(first, "verdicts") as fifth:
            assert receive(fifth, "error", code="busy")["message"].endswith("5; the limit is 4")
    eventually(lambda: small.http.get(f"/v1/scans/{third}").is_success)
    feed(small, third, FRAMES[:2])
