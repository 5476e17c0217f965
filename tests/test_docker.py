"""No image is built here: the Dockerfile's own steps and commands are run on this machine."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
import yaml

from tests.conftest import unavailable
from tests.harness.processes import COMMAND, ENVIRONMENT, ServerProcess, eventually, tool

ROOT = Path(__file__).parents[1]
DOCKERFILE = (ROOT / "Dockerfile").read_text()
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


def instruction(name):
    return json.loads(re.search(rf"^{name} [^\[]*(\[.*\])", DOCKERFILE, re.MULTILINE)[1])


def test_hadolint():
    if not tool("hadolint"):
        unavailable("hadolint is not installed")
    assert subprocess.run([tool("hadolint"), "Dockerfile"], cwd=ROOT).returncode == 0


@pytest.mark.slow
def test_the_build_stage_installs_a_server_that_the_simulator_can_use(tmp_path):
    stage, source, prefix = DOCKERFILE.split("\nFROM")[0], tmp_path / "src", tmp_path / "opt"
    for line in re.findall(r"^COPY (.*)", stage, re.MULTILINE):
        *names, destination = line.split()
        (source / destination).parent.mkdir(parents=True, exist_ok=True)
        source.mkdir(exist_ok=True)
        for name in names:
            (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(
                ROOT / name, source / destination
            )
    step = re.search(r"^RUN (.*)", stage, re.MULTILINE)[1].replace("/opt/electrosense", str(prefix))
    path = {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "PYTHONPATH": "",
        "PIP_COMPILE": "0",  # most of the time, and most of it for modules that are never used
    }
    subprocess.run(step.split(), cwd=source, env=ENVIRONMENT | path, check=True)
    shutil.rmtree(source)

    subprocess.run(["sh", ROOT / "docker/tokens.sh"], cwd=tmp_path, check=True)
    tokens = dict(line.split("=") for line in (tmp_path / ".env").read_text().split())
    assert tokens.keys() == SERVICES["service"]["environment"].keys()
    entry = [str(prefix / "bin" / instruction("ENTRYPOINT")[0])]
    with ServerProcess(tmp_path / "data", env=tokens, command=entry + instruction("CMD")) as server:
        health = [prefix / "bin/python", ROOT / "docker" / Path(instruction("HEALTHCHECK")[1]).name]
        env = ENVIRONMENT | {
            "ELECTROSENSE_PORT": str(server.port),
            "ELECTROSENSE_URL": server.url,
            "ELECTROSENSE_TOKEN": tokens["ELECTROSENSE_WRITE_TOKEN"],
        }
        assert subprocess.run(health, env=env).returncode == 0
        dive = [*entry, *SERVICES["simulator"]["command"], "--rate", "1000", "--check"]
        assert subprocess.run(dive, env=env, cwd=tmp_path).returncode == 0
    assert subprocess.run(health, env=env).returncode == 1


@pytest.mark.parametrize("name", ["service", "replica1", "replica2"])
def test_compose_needs_tokens_and_publishes_only_on_loopback(name):
    assert ":?" in SERVICES[name]["environment"]["ELECTROSENSE_WRITE_TOKEN"]
    assert all(port.startswith("127.0.0.1:") for port in SERVICES[name]["ports"])


def test_the_fleets_nats_configuration_is_valid():
    command = [tool("nats-server"), "-t", "-c", ROOT / "docker/nats.conf"]
    assert (
        subprocess.run(command, env=ENVIRONMENT | SERVICES["nats1"]["environment"]).returncode == 0
    )


def test_the_tests_run_on_the_nats_that_compose_pins():
    pinned = re.fullmatch(r"nats:([\d.]+)-alpine", SERVICES["nats1"]["image"])[1]
    assert f"v{pinned}." in subprocess.check_output([tool("nats-server"), "-v"], text=True)


@pytest.mark.slow
def test_sigterm_stops_the_simulator_as_a_containers_first_process(server):
    as_first = ("unshare", "--map-root-user", "--pid", "--fork", "--kill-child")
    if not shutil.which("unshare") or subprocess.run([*as_first, "true"]).returncode:
        pytest.skip("a process cannot have a namespace of its own here")
    dive = [*COMMAND, "simulate", "--rate", "0.1", "--name", "first process", "--url", server.url]
    with subprocess.Popen([*as_first, *dive], env=ENVIRONMENT) as wrapper:
        try:
            eventually(lambda: "first process" in server.http.get("/v1/scans?limit=1").text)
            psutil.Process(wrapper.pid).children()[0].terminate()
            assert wrapper.wait(60) == 143
        finally:
            wrapper.kill()
