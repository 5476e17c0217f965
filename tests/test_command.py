"""The command, run as a user runs it."""

import csv
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from typer.testing import CliRunner

import electrosense
import electrosense_client
from electrosense import InputError
from electrosense_client.cli import COMMANDS, app
from electrosense_client.files.output import inert
from tests.conftest import unavailable
from tests.harness.processes import free_port, run, tool

ROOT = Path(__file__).parents[1]


def ok(*arguments, **options):
    result = run(*arguments, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


def answer(*arguments):
    return json.loads(ok(*arguments, "--json"))


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("dive") / "dive.jsonl"
    ok("simulate", "--shape", "triangle", "--rate", 120, "--output", path)
    return path


def test_the_demo_runs_from_any_folder_and_leaves_nothing(tmp_path):
    result = run("demo", cwd=tmp_path)
    assert "identified: gingerbread-man" in result.stdout
    for method in ("by the fit", "from Greville's S†"):
        assert re.search(f"{method}: gingerbread-man, with BetP (1.000|0.99)", result.stdout)
    assert "at noise 0.05" in result.stderr
    assert "http://127.0.0.1:" in result.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_manuals_search_runs(tmp_path):
    run("simulate", "-o", "dive.jsonl", cwd=tmp_path)
    code = (ROOT / "docs/search.md").read_text().split("```python\n")[1].split("```")[0]
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert printed.startswith("1 identified triangle (3.")


@pytest.mark.slow
def test_the_search_demo_names_what_is_in_the_water():
    result = run("demo", "--scenario", "search", "--json")
    found = json.loads(result.stdout)["verdict"]
    truth = re.findall(r"([\w-]+) at \(", result.stderr.partition("In the water")[2])
    assert sorted(each["best_match"] for each in found["targets"]) == sorted(truth)
    assert len(truth) == 3


@pytest.mark.parametrize(
    ("kind", "says", "suffix"),
    [
        ("electrodes", "16 drives of 16 channels: 256 values", "npz"),
        ("tank", "48 are left out", "csv"),
    ],
)
@pytest.mark.slow
def test_an_example_sensor_is_checked_planned_simulated_and_classified(
    tmp_path, kind, says, suffix
):
    sensor, recording = tmp_path / "sensor.toml", tmp_path / f"trial.{suffix}"
    sensor.write_text(ok("sensor", "example", kind))
    assert says in ok("sensor", "check", sensor)
    setting = ("--sensor", sensor, "--frames", 20, *(("--tank", "6,5") * (kind != "tank")))
    assert answer("plan", *setting)["orbits"][0]["least_squares"]["resolving_order"] == 2
    ok("simulate", *setting, "--shape", "triangle", "--baseline", "given", "-o", recording)
    assert "identified: triangle" in ok("classify", recording)


@pytest.mark.slow
def test_the_tank_scenario_stops_when_it_is_told(server):
    status = answer("simulate", "--scenario", "tank", "--follow-advice", "--url", server.url)
    assert (status["verdict"]["state"], status["verdict"]["best_match"]) == ("identified", "drop")
    assert status["frames"] == 1


@pytest.mark.slow
def test_simulate_status_export_classify(server, tmp_path):
    url, name = ("--url", server.url), "[red]x[/red] :smile:"
    status = answer("simulate", "--shape", "ellipse-k10", "--follow-advice", "--name", name, *url)
    assert (status["verdict"]["best_match"], status["finished"]) == ("ellipse-k10", True)
    assert status["frames"] <= 90
    assert name in ok("status", *url)
    assert (
        answer("status", status["id"], "--method", "descriptors", *url)["method"] == "descriptors"
    )
    ok("export", status["id"], tmp_path / "out.jsonl", *url)
    last = json.loads((tmp_path / "out.jsonl").read_text().splitlines()[-1])
    assert (last["type"], last["best_match"]) == ("verdict", "ellipse-k10")
    ok("export", status["id"], tmp_path / "out.mat", *url)
    assert answer("classify", tmp_path / "out.mat")["verdict"]["target"]["scale"] == pytest.approx(
        status["verdict"]["target"]["scale"]
    )


@pytest.mark.slow
def test_replay_keeps_the_pace_and_resumes(server, recording, tmp_path):
    part = tmp_path / "part.jsonl"
    part.write_text("\n".join([*recording.read_text().splitlines()[:50], "broken", "{}"]))
    flags = "--id", "resumed", "--url", server.url
    assert run("replay", part, *flags).returncode == 2
    assert server.status("resumed")["frames"] == 49
    status = answer("replay", recording, *flags)
    assert (status["frames"], status["verdict"]["best_match"]) == (180, "triangle")
    ok("simulate", "--shape", "drop", "--output", tmp_path / "other.jsonl")
    assert "holds other frames" in run("replay", tmp_path / "other.jsonl", *flags).stderr
    paced = answer("replay", recording, "--pace", "--url", server.url)
    assert time.time() - paced["created"] > 179 / 120


@pytest.mark.slow
def test_a_dictionary_of_any_material_and_known_sizes(tmp_path):
    (tmp_path / "wedge.csv").write_text("x,y\n0,0\n4,0\n0,3\n")
    (tmp_path / "plate.svg").write_text('<svg><rect width="4" height="2"/></svg>')
    here, build = {"cwd": tmp_path}, ("dictionary", "build", "wedge.csv=any", "plate.svg")
    assert "0.34 ± 20%" in ok(*build, "--size", "wedge=0.34", "--size-tolerance", 0.2, **here)
    wedge, plate = json.loads((tmp_path / "dictionary.json").read_text())["shapes"]
    assert (wedge["conductivity"], plate["conductivity"], "size" in plate) == (None, 3, False)
    dive = "simulate", "--dictionary", "dictionary.json", "--conductivity", 0.25, "--gain", -2
    ok(*dive, "--baseline", "given", "-o", "dive.jsonl", **here)
    shown = ok("classify", "dive.jsonl", **here)
    assert all(text in shown for text in ("identified: wedge", "conductivity 0.25", "gain -2 "))


@pytest.mark.slow
def test_own_shapes_and_own_sensor_from_files_to_verdict(server, tmp_path):
    (tmp_path / "=wedge[b].csv").write_text("x,y\n0,0\n3,0\n0,1\n")
    (tmp_path / "plate.svg").write_text('<svg><rect width="4" height="2"/></svg>')
    (tmp_path / "robot.toml").write_text(
        ok("sensor", "example").replace('"ellipse", length', '"capsule", length')
    )
    here, url = {"cwd": tmp_path}, ("--url", server.url)
    ok(
        "dictionary",
        "build",
        "=wedge[b].csv=metal",
        "plate.svg=insulator",
        "--mirror",
        "-o",
        "salvage.json",
        **here,
    )
    shown = ok("dictionary", "show", "salvage.json", **here)
    assert all(text in shown for text in ("=wedge[b] (mirrored)", "conductivity 1e+06", "██"))
    assert "(→)" in ok("sensor", "check", "robot.toml", **here)
    ok("dictionary", "push", "salvage.json", *url, **here)
    assert "salvage" in [card["name"] for card in answer("dictionary", "list", *url)]
    dive = "simulate", "--sensor", "robot.toml", "--shape", "=wedge[b] (mirrored)", "--noise", 0.01
    assert "identified: =wedge[b] (mirrored)" in ok(*dive, "--dictionary", "salvage", *url, **here)
    ok(*dive, "--dictionary", "salvage.json", "-o", "dive.csv", **here)
    assert "identified: =wedge[b] (mirrored)" in ok("classify", "dive.csv", **here)


@pytest.mark.slow
def test_plan_predicts_that_closer_is_better():
    orbits = answer("plan", "--scenario", "paper", "--order", 3, "--frames", 40)["orbits"]
    errors = [orbit["least_squares"]["relative_errors"][2] for orbit in orbits]
    assert errors == sorted(errors, reverse=True)
    assert "eigenvalues" in ok("plan")


@pytest.mark.slow
def test_study_writes_its_tables_and_plot(tmp_path):
    files = (
        "--csv",
        tmp_path / "s.csv",
        "--output",
        tmp_path / "s.json",
        "--plot",
        tmp_path / "s.png",
    )
    printed = ok(
        "study",
        "--scenario",
        "robot",
        "--noise",
        "0,0.05",
        "--trials",
        200,
        "--fit-trials",
        1,
        *files,
    )
    assert "Mean recognition" in printed
    assert re.search(r"greville +circle +the paper +0\.002 +0\.281 +0\.073 +0\.829", printed)
    rows = list(csv.DictReader((tmp_path / "s.csv").read_text().splitlines()))
    assert (
        len(rows)
        == len(json.loads((tmp_path / "s.json").read_text())["rows"])
        == 8 * 2 * (2 * 3 * 5 + 1)
    )
    assert {float(row[row["shape"]]) for row in rows if row["method"] == "fit"} == {1}
    fused = [row for row in rows if (row["bba"], row["noise"]) == ("m123", "0.05")]
    for scores, least, most in (("weighted", 0.95, 1), ("plain", 0.1, 0.6)):
        rates = [float(row[row["shape"]]) for row in fused if row["scores"] == scores]
        assert least <= sum(rates) / len(rates) <= most
    assert (tmp_path / "s.png").read_bytes().startswith(b"\x89PNG")
    assert [inert(cell) for cell in ("=1+1", " @x", "drop")] == ["'=1+1", "' @x", "drop"]


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        (["classify", "absent.csv"], 2, "absent.csv: No such file"),
        (["simulate", "--shape", "whale", "-o", "x.jsonl"], 2, "'whale' is not in the dictionary"),
        (["simulate", "--dead", "2", "-o", "x.jsonl"], 2, "dead"),
        (["simulate", "--scale", "0.9", "-o", "x.jsonl"], 2, "runs into the target"),
        (["simulate", "-o", "absent/x.jsonl"], 2, "absent/x.jsonl: No such file"),
        (["status", "--check"], 2, "needs a scan's id"),
        (["status", "--url", "localhost"], 2, "url"),
        (["status", "--url", "http://127.0.0.1:{port}"], 3, "cannot reach"),
    ],
)
@pytest.mark.slow
def test_mistakes_get_a_message_and_an_exit_code(tmp_path, arguments, code, cause):
    result = run(*(argument.format(port=free_port()) for argument in arguments), cwd=tmp_path)
    assert (result.returncode, cause in result.stderr, "Traceback" in result.stderr) == (
        code,
        True,
        False,
    )
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_check_fails_on_an_unknown_target(server):
    result = run("simulate", "--shape", "flower", "--check", "--url", server.url)
    assert (result.returncode, result.stdout.split()[0]) == (4, "unknown")


@pytest.mark.parametrize("example", ["robot.py", "robot.mjs"])
@pytest.mark.slow
def test_the_examples_of_connect_your_robot(server, tmp_path, example):
    recording = tmp_path / "totals.jsonl"
    ok("simulate", "--shape", "triangle", "--baseline", "recorded", "--output", recording)
    if example.endswith("js") and not tool("node"):
        unavailable("node is not installed")
    runner = (
        [sys.executable] if example.endswith("py") else [tool("node"), "--experimental-websocket"]
    )
    printed = subprocess.check_output(
        [*runner, ROOT / "docs/examples" / example, server.url, recording], text=True
    )
    assert printed == "identified triangle\n"


def test_the_readmes_library_example(recording):
    code = (ROOT / "README.md").read_text().split("```python\n")[1].split("```")[0]
    assert len(code.splitlines()) <= 10
    assert subprocess.check_output(
        [sys.executable, "-c", code], cwd=recording.parent, text=True
    ).startswith("identified triangle")


def test_the_python_pages_examples(server, tmp_path):
    blocks = (ROOT / "docs/python.md").read_text().split("```python\n")[1:]
    code = "\n".join([f"url = {server.url!r}", *(each.split("```")[0] for each in blocks)])
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert printed.startswith("(")
    names = {*electrosense.__all__, *electrosense_client.__all__}
    assert [
        name for name in names if f"`{name}`" not in (ROOT / "docs/python.md").read_text()
    ] == []


@pytest.mark.slow
def test_the_tutorials_commands(tmp_path):
    page = (ROOT / "docs/tutorial.md").read_text()
    blocks = {
        kind: [each.split("```")[0] for each in page.split(f"```{kind}\n")[1:]]
        for kind in ("sh", "python", "text")
    }
    shutil.copytree(ROOT / "docs/examples", tmp_path / "docs/examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = ["sh", "-ec", "".join(blocks["sh"])]
    printed = subprocess.check_output(
        script, cwd=tmp_path, env=os.environ | {"PATH": path}, text=True
    )
    assert "A frame is 4 drives of 12 channels: 48 values" in printed
    assert printed.endswith(blocks["text"][0])
    assert blocks["python"][0] in (ROOT / "docs/examples/search.py").read_text()


@pytest.mark.slow
def test_the_calibration_pages_commands(tmp_path):
    commands = (ROOT / "docs/calibration.md").read_text().split("```sh\n")[1].split("```")[0]
    for line in commands.splitlines():
        printed = run(*shlex.split(line, comments=True)[1:], cwd=tmp_path, check=True).stdout
    assert printed.startswith("identified: circle")


@pytest.mark.parametrize(
    "given",
    [["--position", "-0.1,0.05"], ["--position=-0.1,0.05"], ["--position", "-0.1,", "0.05"]],
)
def test_a_pair_of_numbers_may_have_a_comma(tmp_path, given):
    for name, flags in (("a", given), ("b", ["--position", "-0.1", "0.05"])):
        output = ["--frames", "2", "-o", str(tmp_path / f"{name}.jsonl")]
        assert CliRunner().invoke(app, ["simulate", *flags, *output]).exit_code == 0
    assert (tmp_path / "a.jsonl").read_text() == (tmp_path / "b.jsonl").read_text()


def test_every_command_in_the_help_is_there():
    for name in COMMANDS:
        result = CliRunner().invoke(app, [name, "--help"])
        assert (result.exit_code, name in result.output) == (0, True)
    assert "No such command" in CliRunner().invoke(app, ["serv"]).output


@pytest.mark.slow
def test_what_was_met_once_is_known_next_time(server, tmp_path):
    shapes, file = tmp_path / "met.json", tmp_path / "dive.jsonl"
    at = "--url", server.url

    def command(*arguments):
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    told = command("simulate", "--shape", "ell", "--name", "stranger", *at)
    headline = r"^unknown\n.* The scan is finished\. \nEnough seen\.\n\n"
    assert re.search(headline + r"[ ▀▄█\n]+sketch at \(.*conductivity [23]", told)
    assert "BetP" not in told
    scan_id = told.split()[-1]
    assert "which has 9 shapes" in command(
        "dictionary", "learn", scan_id, "bracket", "-o", shapes, *at
    )
    command("simulate", "--shape", "ell", "--angle", 4, "--seed", 1, "--frames", 40, "-o", file)
    assert "identified: bracket" in command("classify", file, "--dictionary", shapes)

    before = shapes.read_bytes()
    for more, cause in (
        (["bracket"], "two shapes are named"),
        (["x", "--target", 2], "has only 1"),
    ):
        with pytest.raises(InputError, match=cause):
            command("dictionary", "learn", file, *more, "-o", shapes)
    assert shapes.read_bytes() == before

    tank = "simulate", "--scenario", "tank", "--receptors", 16, "--scale", 0.3, "-o", file
    command(*tank, "--position", 0.4, 0, "--also", "circle,-0.4,0,0.15", "--frames", 2)
    assert re.search(
        r"\n1 +\w+ +drop .*\n2 +\w+ +circle ", command("classify", file, "--most-targets", 2)
    )
    command(*tank, "--travel", 0.4, 0, "--turn", 1, "--frames", 20)
    assert re.search(r"moved from .* to \(0.(39|40).*turning 5\d°", command("classify", file))
    with pytest.raises(InputError, match="has no sketch: Only drop"):
        command("dictionary", "learn", file, "x", "-o", shapes)
    with pytest.raises(InputError, match="--also: 'circle,1' is not"):
        command(*tank, "--also", "circle,1")
