"""Complex readings in tables and matrices."""

import csv
import json

import h5py
import numpy as np
import pytest
import scipy

from electrosense import Frame, InputError, ScanRequest
from electrosense_client import read_recording
from electrosense_client.files.writers import SUFFIXES, write_recording
from electrosense_client.simulator.scenarios import scenario
from tests.harness.files import warned

FREQUENCIES = [1000, 2500, 1e6]
REQUEST = scenario("robot", 5).at(FREQUENCIES).request
RANDOM = np.random.default_rng(0)
READINGS = RANDOM.normal(size=(7, 3, 5)) + 1j * RANDOM.normal(size=(7, 3, 5))
BEARINGS = np.arange(7) / 2
POSES = np.column_stack([np.cos(BEARINGS), np.sin(BEARINGS), BEARINGS + np.pi / 2])


def degrees(value):
    return np.angle(value, deg=True)


def read(path, request=REQUEST, units=None, **options):
    sensor = path.with_name("sensor.json")
    sensor.write_text(json.dumps(request.model_dump(mode="json") | {"units": units or {}}))
    frames = read_recording(path, sensor, **options).frames
    return np.array([frame.values for frame in frames]).view(complex)


def table(tmp_path, parts, tones=("1000Hz", "2500Hz", "1000000Hz"), shuffled=True):
    """`parts` has a function of the reading for each pattern of a name."""
    columns = [
        (pattern.format(n=n + 8, f=tone), part(READINGS[:, number, n]))
        for number, tone in enumerate(tones)
        for n in range(5)
        for pattern, part in parts.items()
    ]
    order = RANDOM.permutation(len(columns)) if shuffled else range(len(columns))
    columns = [*zip(("x", "y", "heading"), POSES.T, strict=True), *(columns[n] for n in order)]
    with (path := tmp_path / "log.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(zip(*([name, *cells] for name, cells in columns), strict=True))
    return path


def assert_read(found, wanted=READINGS):
    np.testing.assert_allclose(found, wanted.reshape(len(wanted), -1), atol=1e-12)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("name", ["robot", "tank"])
def test_what_is_written_is_read(tmp_path, suffix, name):
    request = scenario(name, 5).at(FREQUENCIES).request
    values = np.tile(READINGS.reshape(7, -1), request.sensor.layout[0])
    values[2, 3] = complex(np.nan, np.nan)
    write_recording(path := tmp_path / f"a{suffix}", request, map(Frame, POSES.tolist(), values))
    with warned():
        recording = read_recording(path)
        assert_read(np.array([frame.values for frame in recording.frames]).view(complex), values)
    assert recording.request.frequencies == FREQUENCIES


@pytest.mark.parametrize(
    ("parts", "tones"),
    [
        ({"ch{n}_{f}_re": np.real, "ch{n}_{f}_im": np.imag}, ("1kHz", "2.5kHz", "1MHz")),
        ({"Re(ch{n}) @ {f}": np.real, "Im(ch{n}) @ {f}": np.imag}, ("1 kHz", "2500 Hz", "1e6 Hz")),
        ({"{f}_I{n}": np.real, "{f}_Q{n}": np.imag}, ("f0", "f1", "f2")),
        ({"I{n}_{f}_real": np.real, "I{n}_{f}_imag": np.imag}, ("f1", "f2", "f3")),
        ({"r{n}_{f}_amp": np.abs, "r{n}_{f}_phase_deg": degrees}, ("f1000", "f2500", "f1000k")),
        ({"Mag {n} {f} (A)": np.abs, "Phase {n} {f} (°)": degrees}, ("1kHz", "2.5kHz", "1MHz")),
        ({"abs_{f}_e{n}": np.abs, "arg_{f}_e{n} [rad]": np.angle}, ("f0", "f1", "f2")),
        ({"X{n}_{f}": np.real, "Y{n}_{f}": np.imag}, ("1000000 mHz", "2500Hz", "1MHz")),
        ({"R{n}_{f}": np.abs, "theta{n}_{f}_deg": degrees}, ("f0", "f1", "f2")),
        ({"Re(Z{n}) {f}": np.real, "-Im(Z{n}) {f}": lambda v: -v.imag}, ("f0", "f1", "f2")),
        (
            {"r{n}-{f}-mag": np.abs, "r{n}-{f}-phase-lag-deg": lambda v: -degrees(v)},
            ("f0", "f1", "f2"),
        ),
        ({"r{n}_{f}": lambda values: list(map(str, values))}, ("f0", "f1", "f2")),
        ({"r{n}_{f}": lambda v: [f"{z.real} + {z.imag}i" for z in v]}, ("f0", "f1", "f2")),
    ],
)
def test_columns_are_known_by_name_in_any_order(tmp_path, parts, tones):
    with warned():
        assert_read(read(table(tmp_path, parts, tones)))


def test_one_frequency_needs_no_mark_and_others_are_left_by_name(tmp_path):
    one = ScanRequest(**dict(REQUEST) | {"frequencies": [1000]})
    parts = {"re{n}{f}": np.real, "im{n}{f}": np.imag}
    with warned():
        assert_read(read(table(tmp_path, parts, [""]), one), READINGS[:, 0])
    with warned("columns not used: .*2500Hz"):
        path = table(tmp_path, parts, ["_1000Hz", "_2500Hz"])
        assert_read(read(path, one), READINGS[:, 0])


def test_complex_cells_before_an_empty_one_are_no_footer(tmp_path):
    path = table(tmp_path, {"r{n}_{f}": lambda values: list(map(str, values))})
    path.write_text("".join(f"{line},\n" for line in path.read_text().splitlines()))
    with warned():
        assert_read(read(path))


def test_units(tmp_path):
    path = table(tmp_path, {"r{n}_{f}_amplitude_mA": np.abs, "r{n}_{f}_phase": degrees})
    with warned("phases have no unit, and are taken for degrees"):
        assert_read(read(path, units={"readings": "A"}), READINGS / 1000)
    path = table(tmp_path, {"r{n}_{f}_amp": np.abs, "r{n}_{f}_phase": lambda v: np.angle(v) / 9})
    with warned("taken for radians"):
        read(path)
    sensor = tmp_path / "sensor.json"
    with warned():
        first = next(read_recording(path, sensor, units={"phase": "deg"}).frames).values
    assert np.angle(complex(*first[:2])) == pytest.approx(
        np.radians(np.angle(READINGS[0, 0, 0]) / 9)
    )


def test_columns_may_be_listed_in_a_frames_order(tmp_path):
    path = table(tmp_path, {"s{f}{n}": np.real, "w{f}{n}": np.imag}, "bck", shuffled=False)
    names = path.read_text().splitlines()[0].split(",", 3)[3]
    with warned():
        assert_read(read(path, columns={"channels": names}))


@pytest.mark.parametrize(
    ("parts", "tones", "cause"),
    [
        ({"r{n}_{f}_re": np.real, "r{n}_{f}_im": np.imag}, ("1kHz", "2kHz", "1MHz"), "at 2500Hz"),
        ({"r{n}_{f}_re": np.real, "r{n}_{f}_im": np.imag}, ("f0", "f1"), "but 0 columns"),
        ({"r{n}_{f}": np.abs}, ("f0", "f1", "f2"), "5 complex readings at 1000Hz, but 0"),
        ({"r{n}_{f}_amp": np.abs}, ("f0", "f1", "f2"), "r0_1000Hz_re"),
        ({"r{n}_{f}_mag_dB": np.abs, "r{n}_{f}_phi": np.angle}, ("f0", "f1", "f2"), "decibels"),
        ({"mag{n} {f} (dB)": np.abs, "phase{n} {f}": np.angle}, ("f0", "f1", "f2"), "decibels"),
        (
            {"r{n}_{f}": lambda v: ["1j", "x"] + ["0"] * 5},
            ("f0", "f1", "f2"),
            "'x' is not a complex",
        ),
    ],
)
def test_a_table_that_would_be_misread_is_refused(tmp_path, parts, tones, cause):
    with pytest.raises(InputError, match=cause):
        read(table(tmp_path, parts, tones))


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize(
    "arrays",
    [
        {"values": READINGS, "frequencies": FREQUENCIES},
        {"Q": READINGS.T},
        {"Q": READINGS.reshape(7, -1).T},
        {"values": READINGS.view(float).reshape(7, -1)},
        {"values": np.stack([READINGS.real, READINGS.imag], axis=-1)},
        {"real": READINGS.real, "imag": READINGS.imag},
        {"amplitude": np.abs(READINGS), "phase_deg": degrees(READINGS)},
    ],
)
def test_arrays(tmp_path, suffix, arrays):
    path, arrays = tmp_path / f"a{suffix}", arrays | {"poses": POSES}
    np.savez(path, **arrays) if suffix == ".npz" else scipy.io.savemat(path, arrays)
    with warned():
        assert_read(read(path))


def test_matlabs_newer_complex_arrays(tmp_path):
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as store:
        store["values"] = READINGS.T.copy().view([("real", float), ("imag", float)])
        store["poses"] = POSES.T
    assert_read(read(path))


def test_arrays_that_would_be_misread_are_refused(tmp_path):
    path = tmp_path / "a.npz"
    for arrays, cause in (
        ({"values": np.abs(READINGS), "poses": POSES}, "complex or in two parts"),
        ({"amplitude": np.abs(READINGS), "poses": POSES}, "or amplitude and phase"),
        ({"values": READINGS, "freq": FREQUENCIES[::-1], "poses": POSES}, "the scan's frequencies"),
        ({"re": READINGS.real, "im": READINGS.imag[1:], "poses": POSES}, "but im has"),
        ({"values": READINGS[:5].swapaxes(0, 1), "poses": POSES[:5]}, "axes in doubt"),
    ):
        np.savez(path, **arrays)
        with pytest.raises(InputError, match=cause):
            read(path)
    np.savez(path, values=READINGS[:, 0], poses=POSES)
    with pytest.raises(InputError, match="unless the scan has `frequencies`"):
        read(path, scenario("robot", 5).request)


def test_a_real_scan_passes_over_arrays_that_only_frequencies_would_use(tmp_path):
    notes = np.array({"trial": 1})
    np.savez(path := tmp_path / "a.npz", values=READINGS[:, 0].real, poses=POSES, phase=notes)
    (sensor := tmp_path / "s.json").write_text(scenario("robot", 5).request.model_dump_json())
    with warned("arrays not used: phase"):
        assert len(list(read_recording(path, sensor).frames)) == 7
