"""`replay` of input that is still being written, to a real server."""

import json
import os
import signal
import subprocess
import tty
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

from electrosense_client import read_recording
from electrosense_client.files.writers import write_recording
from tests.harness import ring
from tests.harness.dives import dive
from tests.harness.files import warned
from tests.harness.processes import COMMAND, ENVIRONMENT, eventually, run

BOOT = b"\x00\xff\xfe\x00ets Jun  8 2016 00:22:57\r\nrst:0x1 (POWERON_RESET),boot:0x13\r\nready\r\n"


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    """Forty frames as a table and as JSON Lines, each a list of lines, and the sensor's file."""
    folder, made = tmp_path_factory.mktemp("live"), dive("triangle")
    frames = list(made.frames())[:40]
    lines = {}
    for suffix in ("csv", "jsonl"):
        write_recording(folder / f"a.{suffix}", made.request, frames)
        lines[suffix] = (folder / f"a.{suffix}").read_bytes().splitlines(True)
    return lines, folder / "a.scan.json", [frame.values for frame in frames]


class Watched:
    """One scan, and the commands that stream to it."""

    def __init__(self, server, sensor, folder):
        self.server, self.sensor, self.id, self._folder = server, sensor, uuid.uuid4().hex, folder

    @contextmanager
    def replaying(self, source, *flags):
        command = [*COMMAND, "replay", source, "--sensor", self.sensor, "--id", self.id, *flags]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        with subprocess.Popen(
            [*map(str, command), "--url", self.server.url, "--json"],
            env=ENVIRONMENT,
            bufsize=0,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
            **pipes,
        ) as process:
            try:
                yield process
            finally:
                process.kill()

    @property
    def status(self):
        return self.server.http.get(f"/v1/scans/{self.id}").json()

    def reaches(self, frames):
        eventually(lambda: self.status.get("frames") == frames)

    def assert_holds(self, values):
        with self.server.client() as client:
            client.download(self.id, self._folder / "stored.jsonl")
        stored = read_recording(self._folder / "stored.jsonl").frames
        np.testing.assert_array_equal([frame.values for frame in stored], values)


@pytest.fixture
def scan(server, log, tmp_path):
    return Watched(server, log[1], tmp_path)


@pytest.mark.parametrize("form", ["csv", "jsonl"])
def test_standard_input_is_streamed_a_line_at_a_time(scan, log, form):
    (header, *rows), values = log[0][form], log[2]
    with scan.replaying("-") as process:
        process.stdin.write(rows[7][-90:] + BOOT + header + rows[0])
        scan.reaches(1)
        process.stdin.write(rows[1] + rows[2][:50])
        scan.reaches(2)
        process.stdin.write(rows[2][50:] + rows[3][:200] + BOOT + header + b"".join(rows[3:39]))
        out, err = process.communicate(rows[39][:-8])
    assert process.returncode == 0, err
    assert json.loads(out)["finished"]
    assert b"passed over" in err
    scan.assert_holds(values[:39])


def test_a_named_pipe_is_followed_from_one_writer_to_the_next(scan, log, tmp_path):
    (header, *rows), pipe = log[0]["csv"], tmp_path / "pipe"
    os.mkfifo(pipe)
    with scan.replaying(pipe, "--follow") as process:
        with pipe.open("wb", 0) as writer:
            writer.write(header + rows[0])
            scan.reaches(1)
            writer.write(rows[1] + rows[2][:-6])
        scan.reaches(2)
        eventually(lambda: not has_open(process, pipe))
        pipe.write_bytes(header + b"".join(rows[2:]))
        scan.reaches(40)
    scan.assert_holds(log[2])


def has_open(process, path):
    folder = Path(f"/proc/{process.pid}/fd")
    if not folder.exists():
        pytest.skip("there is no /proc, to tell when the command has opened its input")
    with suppress(FileNotFoundError):  # another file may be closed meanwhile
        return any(os.path.realpath(each) == os.path.realpath(path) for each in folder.iterdir())
    return False


@pytest.mark.parametrize(("form", "stop"), [("csv", signal.SIGINT), ("jsonl", signal.SIGKILL)])
def test_a_growing_file_is_resumed_with_nothing_lost_or_doubled(scan, log, tmp_path, form, stop):
    (header, *rows), path = log[0][form], tmp_path / f"growing.{form}"
    with path.open("wb", 0) as file:
        with scan.replaying(path, "--follow") as process:
            # The last row has all its cells, but only the start of its last number.
            file.write(BOOT + header + b"".join(rows[:10]) + rows[10][:-8])
            scan.reaches(10)
            process.send_signal(stop)
            _, err = process.communicate()
        assert stop == signal.SIGKILL or f"go on with --id {scan.id}" in err.decode()
        assert not scan.status["finished"]
        file.write(rows[10][-8:] + b"".join(rows[11:20]))
        with scan.replaying(path, "--follow") as process:
            scan.reaches(20)
            file.write(b"".join(rows[20:]))
            scan.reaches(40)
            file.truncate(0)
            assert b"replaced or cut short" in process.communicate()[1]
    scan.assert_holds(log[2])


def test_a_pipe_that_starts_again_adds_only_what_is_new(scan, log):
    header, *rows = log[0]["csv"]
    with scan.replaying("-") as process:
        process.stdin.write(header + b"".join(rows[:20]))
        scan.reaches(20)
    with scan.replaying("-") as process:
        process.communicate(header + b"".join(rows[12:]))
    scan.assert_holds(log[2])


@pytest.mark.slow
def test_a_serial_port_gives_a_verdict_from_labelled_lines(server, tmp_path):
    sensor = ring.sensor_file(tmp_path)
    water, scene = (f"V: {ring.lines([each])}".encode() for each in ring.readings(sensor))
    scan = Watched(server, sensor, tmp_path)

    def from_a_port(*parts):
        master, slave = os.openpty()
        tty.setraw(slave)
        name = os.ttyname(slave)
        with scan.replaying(name, "--baud", "9600") as process, open(master, "wb") as device:
            # Opening a port empties it, so the device waits until that is done.
            eventually(lambda: has_open(process, name))
            eventually(lambda: psutil.Process(process.pid).status() == psutil.STATUS_SLEEPING)
            os.close(slave)
            device.write(b"".join(parts))
            device.flush()
            yield process, device

    for _ in from_a_port(water[-1000:], BOOT, water, scene):
        scan.reaches(1)
    for process, device in from_a_port(BOOT, scene.replace(b"V: ", b"V: 1"), scene[:-30] + b"\n"):
        scan.reaches(2)  # so its first frame was no second baseline
        device.close()
        out, err = process.communicate()
        assert process.returncode == 0, err
        assert (json.loads(out)["baseline_frames"], json.loads(out)["finished"]) == (1, True)


@pytest.mark.slow
def test_live_input_that_cannot_be_read_is_refused(log, tmp_path):
    sensor = log[1]
    for given, cause in (
        ("", "standard input: holds no frames"),
        ("\x1f\x8b\x08", "as plain text"),
        ("1,2,3,4,5\n" * 50, "found no header"),
    ):
        result = run("classify", "-", "--sensor", sensor, input=given, encoding="latin-1")
        assert (result.returncode, cause in result.stderr) == (2, True), result.stderr
    np.savez(tmp_path / "a.npz", values=np.zeros(3))
    result = run("replay", tmp_path / "a.npz", "--follow")
    assert "--follow is for tables and JSON Lines" in result.stderr


def test_a_followed_file_waits_for_no_second_row(log, tmp_path):
    (header, *rows), path = log[0]["csv"], tmp_path / "a.csv"
    path.write_bytes(header + b"-,s,-,m,m,rad" + b",A" * 32 + b"\n" + rows[0])
    with warned():
        frames = read_recording(path, log[1], follow=True).frames
        np.testing.assert_array_equal(next(frames).values, log[2][0])
        frames.close()
