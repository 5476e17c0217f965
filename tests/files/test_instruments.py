"""Readings as impedance instruments lay them out, and logs with no header."""

import json
from dataclasses import replace
from itertools import islice

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

from electrosense import Frame, InputError, Scan
from electrosense_client import read_recording
from electrosense_client.files.sensors import read_sensor
from electrosense_client.files.shapes import read_dictionary
from tests.files import test_logs as robot
from tests.harness import ring
from tests.harness.files import warned
from tests.harness.marks import slow_after
from tests.harness.ring import ORDERS, UNDRIVEN, lines, sensor_file

ABSENT, ROTATES = "driven electrode are absent", "start from its own electrode"
GUESSED = "first frame is taken for the empty tank"


@pytest.fixture
def sensor(tmp_path):
    return sensor_file(tmp_path)


def written(folder, text, name="log.csv"):
    (folder / name).write_text(text)
    return folder / name


def table(folder, water, scene):
    header = ["baseline", *(f"v{n}" for n in range(len(water)))]
    return written(folder, lines([header, [1, *water], [0, *scene]]))


def assert_read(recording, expected, slots=UNDRIVEN, factor=1):
    """A baseline and then a frame, with these readings in their places."""
    frames = list(recording.frames)
    assert [frame.baseline for frame in frames] == [True, False]
    for frame, values in zip(frames, expected, strict=True):
        own = frame.values.view(complex) if recording.request.frequencies else frame.values
        assert_allclose(own[slots], factor * values[slots], rtol=1e-9)


@pytest.mark.parametrize(
    ("order", "said"),
    [
        ("whole", []),
        ("rotating", [ROTATES]),
        ("undriven", [ABSENT + "$"]),
        ("rotating and undriven", [f"{ABSENT}.*{ROTATES}"]),
    ],
)
def test_the_baseline_shows_the_layout(tmp_path, sensor, order, said):
    both = ring.readings(sensor)
    path = table(tmp_path, *(each[ORDERS[order].ravel()] for each in both))
    with warned(*said):
        assert_read(read_recording(path, sensor), both, ORDERS[order])


@pytest.mark.parametrize("order", ORDERS)
def test_a_sensor_file_may_give_the_layout_of_differences(tmp_path, order):
    flags = f"rotating = {'rotating' in order}, skip_driven = {'undriven' in order}".lower()
    sensor = sensor_file(tmp_path, channels=f'{{ pattern = "adjacent", {flags} }}')
    water, scene = ring.readings(sensor)
    slots = ORDERS[order].ravel()
    with warned():
        (frame,) = read_recording(written(tmp_path, lines([(scene - water)[slots]])), sensor).frames
    assert_allclose(frame.values[slots], (scene - water)[slots])
    assert np.isnan(frame.values).sum() == 256 - len(slots)


def test_single_ended_channels_and_a_baseline_in_the_sensor_file_take_the_layout(tmp_path):
    water, _ = ring.readings(sensor_file(tmp_path, channels=""))
    slots = ring.ROTATING[:, 2:].ravel()
    more = f"baseline = {water[slots].tolist()}\n"
    sensor = sensor_file(tmp_path, channels="{ rotating = true, skip_driven = true }", more=more)
    assert_allclose(np.array(read_sensor(sensor).baseline, float)[slots], water[slots])


def test_with_nothing_to_show_the_layout_the_sensor_file_is_asked_for_it(tmp_path, sensor):
    water, scene = ring.readings(sensor)
    path = written(tmp_path, lines([(scene - water)[UNDRIVEN.ravel()]]))
    with pytest.raises(InputError, match="rotating = true or false"):
        list(read_recording(path, sensor).frames)


def test_a_recording_with_its_own_request_is_never_rearranged(tmp_path, sensor):
    water, _ = ring.readings(sensor)
    values = water[ring.ROTATING.ravel()].tolist()
    frame = {"pose": [0, 0, 0], "values": values, "baseline": True}
    text = f"{read_sensor(sensor).model_dump_json()}\n{json.dumps(frame)}\n"
    (read,) = read_recording(written(tmp_path, text, "a.jsonl")).frames
    assert_allclose(read.values, values)


@pytest.mark.parametrize("rotates", [False, True])
def test_lost_signs_are_restored(tmp_path, rotates):
    sensor = sensor_file(tmp_path, "opposite")
    both, slots = ring.readings(sensor), ORDERS["rotating" if rotates else "whole"].ravel()
    path = table(tmp_path, *(np.abs(each[slots]) for each in both))
    with warned("lost their signs"):
        assert_read(read_recording(path, sensor), both, ring.ROTATING[:, [1, 2, 5, 10, 13]])


def test_a_reading_that_an_object_could_tip_gets_no_sign(tmp_path):
    sensor = sensor_file(tmp_path, "opposite", '{ pattern = "skip", skip = 1 }')
    water, scene = ring.readings(sensor)
    is_tipped = np.sign(water) != np.sign(scene)
    with warned("lost their signs"):
        _, frame = read_recording(table(tmp_path, abs(water), abs(scene)), sensor).frames
    is_kept = ~np.isnan(frame.values)
    assert is_tipped.any()
    assert is_kept.sum() > 150
    assert_allclose(frame.values[is_kept], scene[is_kept])


def test_a_baseline_that_fits_no_layout_is_the_verdicts_reason(tmp_path, sensor):
    shuffled = np.random.default_rng(0).permutation(256)
    water, _ = ring.readings(sensor)
    recording = read_recording(table(tmp_path, water[shuffled], water[shuffled]), sensor)
    scan = Scan(recording.request)
    scan.extend(recording.frames)
    assert scan.verdict().reason.startswith("The baseline is not what this sensor would read")


@pytest.mark.parametrize("first", [0, 1])
def test_columns_may_name_four_electrodes_in_any_order_and_sense(tmp_path, sensor, first):
    both, slots = ring.readings(sensor), np.random.default_rng(0).permutation(UNDRIVEN.ravel())
    names, signs = [], []
    for count, (drive, channel) in enumerate(zip(*np.divmod(slots, 16), strict=True)):
        pair = [channel, (channel + 1) % 16][:: -1 if count % 3 else 1]
        names.append("-".join(f"E{n + first}" for n in (drive, (drive + 1) % 16, *pair)))
        signs.append(-1 if count % 3 else 1)
    rows = [["baseline", *names], [1, *both[0][slots] * signs], [0, *both[1][slots] * signs]]
    with warned():
        assert_read(read_recording(written(tmp_path, lines(rows)), sensor), both)
    with pytest.raises(InputError, match="not among the sensor's `drives`"):
        read_recording(tmp_path / "log.csv", sensor_file(tmp_path, "opposite"))


@pytest.mark.parametrize(
    "form",
    [
        "{}",
        "magnitudes : {}",
        "frame 12: [{}]",
        "$EIT,{},",
        "12:00:01.250 -> V = {}",
    ],
)
@pytest.mark.parametrize("delimiter", [",", ", ", "\t", " ", ";"])
def test_bare_numbers_may_follow_a_label_among_a_devices_messages(
    tmp_path, sensor, form, delimiter
):
    both = ring.readings(sensor)
    first, second = (form.format(delimiter.join(map(str, each))) for each in both)
    text = f"Booting, please wait\nrst:0x1 (POWERON),boot:0x13\n{first}\nbattery 3.7 V\n{second}\n"
    with warned(GUESSED, "line 4: lines that are not readings are passed over"):
        assert_read(read_recording(written(tmp_path, text, "log.txt"), sensor), both)


def test_lines_of_another_label_are_no_frames(tmp_path, sensor):
    both = ring.readings(sensor)
    text = "".join(f"re: {lines([each])}im: {lines([each / 9])}" for each in both)
    with warned(GUESSED, "lines labelled 'im' are passed over"):
        assert_read(read_recording(written(tmp_path, text), sensor), both)


def test_a_label_may_mark_the_baseline(tmp_path, sensor):
    water, scene = ring.readings(sensor)
    path = written(tmp_path, f"reference: {lines([water])}data: {lines([scene])}")
    with warned():
        assert_read(read_recording(path, sensor), (water, scene))


@pytest.mark.parametrize("fault", ["x", "1,2"])
def test_a_bad_row_of_bare_numbers_is_named(tmp_path, sensor, fault):
    water, scene = ring.readings(sensor)
    path = written(tmp_path, lines([water, scene, [*scene[:9], fault, *scene[10:]], scene]))
    with warned(GUESSED), pytest.raises(InputError, match="line 3"):
        list(read_recording(path, sensor).frames)


def test_a_first_row_that_is_garbled_is_told_of_and_a_title_is_not(tmp_path, sensor):
    water, scene = ring.readings(sensor)
    rows = [["Trial 3", *[""] * 255], [""] * 256, water, scene]
    with warned():
        assert_read(
            read_recording(written(tmp_path, lines(rows)), sensor, baseline_frames=1), rows[2:]
        )
    path = written(tmp_path, lines([["#DIV/0!", *water[1:]], scene]))
    with warned("line 1: it is garbled"):
        assert len(list(read_recording(path, sensor).frames)) == 1


@pytest.mark.parametrize("follow", [False, True])
@pytest.mark.parametrize(("lead", "cut"), [("17,", 3), ("", -208), ("meas: ", 3)])
def test_a_first_line_that_is_cut_does_not_set_the_layout(tmp_path, sensor, lead, cut, follow):
    both = ring.readings(sensor)
    water, scene = (lead + lines([each]) for each in both)
    start = scene[cut:] if cut > 0 else lines([both[1][cut:]])
    path = written(tmp_path, start + water + scene)
    with warned(*{"17,": ["taken for time"], "meas: ": ["line 1: it is garbled"]}.get(lead, [])):
        recording = read_recording(path, sensor, baseline_frames=1, follow=follow)
        assert_read(replace(recording, frames=islice(recording.frames, 2)), both)


def test_a_checksum_may_end_a_line(tmp_path, sensor):
    both = ring.readings(sensor)
    text = "".join(f"$EIT,{lines([each]).strip()}*5A\r\n" for each in both)
    assert_read(read_recording(written(tmp_path, text), sensor, baseline_frames=1), both)


def test_a_reading_is_not_taken_for_the_time_when_another_number_follows(tmp_path, sensor):
    water, _ = ring.readings(sensor)
    rows = [[*(water * (1 + 1e-4 * np.sin(2 * n))), 21.5] for n in range(12)]
    with pytest.raises(InputError, match=r"257 numbers, as with a time first, but .* often falls"):
        read_recording(written(tmp_path, lines(rows)), sensor)
    with pytest.raises(InputError, match="no rows of 208, 209, 256 or 257 bare numbers"):
        read_recording(written(tmp_path, lines([[0, *row] for row in rows])), sensor)


def test_undriven_readings_may_run_by_channel(tmp_path, sensor):
    both = ring.readings(sensor)
    path = table(tmp_path, *(each[UNDRIVEN.T.ravel()] for each in both))
    with warned(f"{ROTATES}, and the values run by channel"):
        assert_read(read_recording(path, sensor), both)


@pytest.mark.parametrize("is_swapped", [False, True])
def test_an_object_in_the_baseline_is_told_of(sensor, is_swapped):
    baseline, frame = ring.readings(sensor)[:: -1 if is_swapped else 1]
    scan = Scan(read_sensor(sensor))
    scan.extend([Frame((0, 0, 0), baseline, baseline=True), Frame((0, 0, 0), frame)])
    verdict = scan.status().verdict
    assert (verdict.state == "identified") != is_swapped
    assert ("baseline_not_empty" in [each.code for each in verdict.warnings]) == is_swapped


def test_a_noisy_baseline_is_not_said_to_hold_the_object(sensor):
    water, _ = ring.readings(sensor)
    first, *others = water + 0.05 * np.std(water[UNDRIVEN]) * np.random.default_rng(0).normal(
        size=(50, 256)
    )
    scan = Scan(read_sensor(sensor))
    scan.extend([Frame((0, 0, 0), first, baseline=True), *(Frame((0, 0, 0), v) for v in others)])
    assert scan.verdict().calibration.baseline_mismatch > 0.02
    assert "baseline_not_empty" not in [each.code for each in scan.status().verdict.warnings]


def test_totals_that_are_out_of_order_are_not_just_said_to_show_nothing(sensor):
    scan = Scan(read_sensor(sensor))
    scan.extend(Frame((0, 0, 0), np.roll(each, 5)) for each in ring.readings(sensor))
    assert "check the values' order" in scan.verdict().reason


def test_a_baseline_column_as_numpy_writes_it(tmp_path, sensor):
    both = ring.readings(sensor)
    header = ",".join(["baseline", *(f"v{n}" for n in range(256))])
    np.savetxt(tmp_path / "log.csv", np.column_stack([(1, 0), both]), delimiter=",", header=header)
    assert_read(read_recording(tmp_path / "log.csv", sensor), both)


def test_a_robots_bare_numbers_begin_with_its_time_and_pose(tmp_path):
    path = written(tmp_path, lines(robot.GOOD, " "))
    with warned("first columns are taken for time, x, y, heading"):
        robot.assert_good(list(read_recording(path, robot.ROBOT).frames))


@pytest.mark.parametrize("suffix", [".csv", ".npz", ".mat"])
def test_the_baseline_may_have_a_file_of_its_own(tmp_path, sensor, suffix):
    both = ring.readings(sensor)
    for name, values in zip(("water", "scene"), both, strict=True):
        path = tmp_path / f"{name}{suffix}"
        arrays = {"Uel": values, "Uother": values}
        if suffix == ".csv":
            path.write_text(lines([values]))
        else:
            np.savez(path, **arrays) if suffix == ".npz" else scipy.io.savemat(path, arrays)
    columns = None if suffix == ".csv" else {"values": "Uel"}
    with warned(*["not used: uother"] * bool(columns)):
        recording = read_recording(
            path, sensor, baseline_file=path.with_stem("water"), columns=columns
        )
        assert_read(recording, both)


def test_the_first_frames_are_the_baseline_as_told(tmp_path, sensor):
    water, scene = ring.readings(sensor)
    path = written(tmp_path, lines([water, water, scene]))
    for count in (0, 2):
        with warned():
            frames = read_recording(path, sensor, baseline_frames=count).frames
            assert [each.baseline for each in frames] == [n < count for n in range(3)]


def test_neither_an_object_nor_a_difference_is_taken_for_the_empty_tank(tmp_path, sensor):
    water, scene = ring.readings(sensor)
    with warned(GUESSED), pytest.raises(InputError, match="frame 2 is more like the empty tank"):
        list(read_recording(written(tmp_path, lines([scene, water])), sensor).frames)
    with warned():
        frames = read_recording(written(tmp_path, lines([scene - water] * 2)), sensor).frames
        assert not any(each.baseline for each in frames)


@pytest.mark.parametrize("lead", ["none", "header", "count", "indices", "electrodes"])
@pytest.mark.parametrize("has_parts", [False, True])
def test_a_frame_may_be_a_column(tmp_path, sensor, lead, has_parts):
    both, slots = ring.readings(sensor), UNDRIVEN.ravel()
    turned = [np.exp(-0.2j) * each[slots] for each in both]
    columns = [part for each in turned for part in (each.real, each.imag)]
    columns = columns if has_parts else [each[slots] for each in both]
    drive, channel = np.divmod(slots, 16)
    named = [drive + 1, (drive + 1) % 16 + 1, channel + 1, (channel + 1) % 16 + 1]
    leading = {"count": [range(1, 209)], "indices": [drive, channel], "electrodes": named}
    leading = leading.get(lead, [])
    text = "water,object\n" * (lead == "header") + lines(zip(*leading, *columns, strict=True))
    said = ["imaginary parts", "in-phase part"] * has_parts + [ROTATES] * (lead != "electrodes")
    with warned(GUESSED, *said, *["count drives and channels"] * (lead == "indices")):
        assert_read(read_recording(written(tmp_path, text), sensor), both)


def save(path, **arrays):
    if path.suffix == ".h5":
        with h5py.File(path, "w") as store:
            store.update(arrays)
    else:
        np.savez(path, **arrays) if path.suffix == ".npz" else scipy.io.savemat(path, arrays)
    return path


@pytest.mark.parametrize("name", ["a.npz", "a.mat", "a.h5"])
def test_arrays_are_known_by_their_shapes_and_listed_when_in_doubt(tmp_path, sensor, name):
    water, scene = both = ring.readings(sensor)
    path = save(tmp_path / name, V_hom=water[:, None], V_inhom=scene, gain=np.ones(3))
    with warned("v_inhom is taken for the values", "v_hom is taken for the base", "not used: gain"):
        assert_read(read_recording(path, sensor), both)
    save(path, A=water, B=scene, poses=np.zeros(5))
    with pytest.raises(InputError, match=r"a or b could be the values.*arrays are a \(.*256"):
        list(read_recording(path, sensor).frames)
    with warned():
        assert_read(read_recording(path, sensor, columns={"values": "B", "baseline": "A"}), both)
    with pytest.raises(InputError, match="has no array 'c'"):
        list(read_recording(path, sensor, columns={"values": "C"}).frames)


def test_a_matrix_of_channels_by_drives_is_known_by_its_baseline(tmp_path):
    sensor = sensor_file(tmp_path, "opposite")
    both = ring.readings(sensor)
    water, scene = (each.reshape(16, 16).T for each in both)
    path = save(tmp_path / "a.mat", values=scene, baseline=water)
    with warned("drives are taken to come before", "run by channel"):
        assert_read(read_recording(path, sensor), both)


def test_a_robots_arrays_may_have_any_names(tmp_path):
    path = save(tmp_path / "a.mat", track=robot.GOOD[:, 1:4].T, currents=robot.VALUES)
    with warned("track is taken for the poses", "currents is taken for the values"):
        robot.assert_good(list(read_recording(path, robot.ROBOT).frames))


def sciospec(folder, number, voltages, frequencies=(1e3, 1e4, 1e5), mode=1):
    """With 32 channels, of which 16 are in use, and its injections reversed and out of order."""
    header = [2, "setup", f"2026.03.04. 10:00:0{number % 10}.500", frequencies[0], frequencies[-1]]
    header += [1, len(frequencies), 0.001, 1.0, 0.0, 1.0, 1, mode, 1, 1]
    header += [f"MeasurementChannels: {','.join(map(str, range(1, 17)))}"]
    header += [f"MeasurementChannelsIndependentFromInjectionPattern: {lines([range(1, 33)])[:-1]}"]
    text = lines([[each] for each in (len(header) + 1, *header)])
    for drive in reversed(range(16)):
        text += f"{(drive + 1) % 16 + 1} {drive + 1}\n"
        own = np.pad(-voltages.reshape(16, 16)[drive], (0, 16))
        text += lines([(own * (tone + 1 - 0.5j)).view(float) for tone in range(3)], "\t")
    folder.mkdir(exist_ok=True)
    return written(folder, text, f"setup_{number}.eit")


@pytest.mark.parametrize("channels", ["", '{ pattern = "adjacent" }'])
def test_sciospecs_files_give_the_sensors_drives_channels_and_frequency(tmp_path, channels):
    single = ring.readings(sensor_file(tmp_path, channels=""))
    sensor = sensor_file(tmp_path, channels=channels, more="frequencies = [1e4]")
    for number, voltages in zip((9, 10), single, strict=True):
        last = sciospec(tmp_path / "run", number, voltages)
    written(last.parent, "notes", "setup.setUp")
    with warned(GUESSED):
        assert_read(read_recording(last.parent, sensor), ring.readings(sensor), factor=2 - 0.5j)
    (frame,) = read_recording(last, sensor).frames
    assert frame.time == 1_772_618_400.5


def test_a_sciospec_file_that_does_not_suit_is_refused(tmp_path):
    water, _ = ring.readings(sensor_file(tmp_path, channels=""))
    path = sciospec(tmp_path, 1, water)
    for cause, fields in (
        ("no frequency of 5000 Hz, only 1000, 10000, 100000", {"more": "frequencies = [5e3]"}),
        ("injection 1 16 is not among the sensor's drives", {"drives": "opposite"}),
    ):
        with pytest.raises(InputError, match=cause):
            list(read_recording(path, sensor_file(tmp_path, **fields)).frames)
    with pytest.raises(InputError, match="only single-ended"):
        list(read_recording(sciospec(tmp_path, 1, water, mode=2), sensor_file(tmp_path)).frames)
    path.write_text(sciospec(tmp_path, 1, water).read_text()[:-300])
    with pytest.raises(InputError, match=r"cut off \(its lines of voltages differ"):
        list(read_recording(path, sensor_file(tmp_path)).frames)


@pytest.mark.parametrize("units", ["-,counts", "[-],[a.u.]", "–,–", "1,V", "-,"])
def test_a_row_of_units_needs_no_unit_that_is_known(tmp_path, sensor, units):
    both = ring.readings(sensor)
    header, *rows = table(tmp_path, *both).read_text().splitlines(True)
    flag, unit = units.split(",")
    path = written(tmp_path, "".join([header, lines([[flag, *[unit] * 256]]), *rows]))
    with warned():
        assert_read(read_recording(path, sensor), both)


@pytest.mark.parametrize("stray", [0, 2])
def test_a_frequency_that_leaks_is_named_and_left_out(tmp_path, stray):
    frequencies = [1e3, 1e4, 1e5]
    request = read_sensor(sensor_file(tmp_path, more=f"frequencies = {frequencies}"))
    water, scene = (np.tile(each, (3, 1)) + 0j for each in ring.readings(tmp_path / "ring.toml"))
    leak = 0.3j * np.random.default_rng(0).normal(size=256) * np.abs(water[0])
    water[stray] += leak
    scene[stray] += leak + 0.5j * np.roll(scene[1] - water[1], 40)
    scan = Scan(request)
    scan.extend([Frame((0, 0, 0), water.ravel(), baseline=True), Frame((0, 0, 0), scene.ravel())])
    verdict = scan.status().verdict
    assert (verdict.state, verdict.best_match) == ("identified", "triangle")
    (warning,) = verdict.warnings
    assert warning.code == "stray_frequency"
    assert f"at {frequencies.pop(stray):g} Hz" in warning.message
    assert [tone.frequency for tone in verdict.spectrum] == frequencies


@pytest.mark.filterwarnings("ignore::electrosense_client.files.text.FileWarning")
@pytest.mark.parametrize(
    ("name", "sensor"),
    slow_after(
        3,
        [
            ("reading_a_row.csv", ""),
            ("sciospec", "_single_10k"),
            ("stray_capacitance.npz", "_two_freq"),
            ("control_256.csv", ""),
            ("fixed_208.csv", ""),
            ("rotating_208.csv", ""),
            ("rotating_256.csv", ""),
            ("magnitudes_opposite.csv", "_opposite"),
            ("four_electrode_names.csv", "_10k"),
            ("no_header_object.csv", ""),
            ("labelled_lines.txt", ""),
            ("own_names.mat", ""),
            ("baseline_readings.npz", ""),
        ],
    ),
)
def test_each_instruments_file_from_another_solver_shows_its_disc(faults, name, sensor):
    folder = faults / "instruments"
    water = folder / "no_header_water.csv" if name.startswith("no_header") else None
    recording = read_recording(folder / name, folder / f"ring16{sensor}.toml", baseline_file=water)
    scan = Scan(recording.request, read_dictionary(folder / "rods.json"))
    scan.extend(recording.frames)
    verdict = scan.verdict()
    assert (verdict.state, verdict.best_match) == ("identified", "disc")
    assert_allclose(
        [*verdict.target.position, verdict.target.radius], [0.05, 0.03, 0.025], atol=3e-4
    )
    assert verdict.target.conductivity < 0.02
    assert [w.code for w in verdict.warnings] == ["stray_frequency"] * name.startswith("stray")


def test_a_plastic_rod_in_the_baseline_is_not_identified_as_a_metal_one(faults):
    folder = faults / "instruments"
    swapped = folder / "no_header_water.csv", folder / "ring16.toml"
    recording = read_recording(*swapped, baseline_file=folder / "no_header_object.csv")
    scan = Scan(recording.request, read_dictionary(folder / "rods.json"))
    scan.extend(recording.frames)
    verdict = scan.status().verdict
    assert (verdict.state, "baseline seems to hold the object" in verdict.reason) == (
        "ambiguous",
        True,
    )


@pytest.mark.parametrize("name", ["poses_euroc.csv", "poses_tum.txt", "bare"])
def test_the_usual_tables_of_poses_agree(faults, tmp_path, name):
    folder, path = faults / "files", faults / "files" / name
    if name == "bare":
        path = written(tmp_path, (folder / "poses_tum.txt").read_text().split("qw\n")[1])

    def poses(table):
        recording = read_recording(folder / "rod_readings.csv", folder / "rod.toml", poses=table)
        return [frame.pose for frame in recording.frames]

    with warned(*["taken for time, x, y, z, qx"] * (name == "bare")):
        assert_allclose(poses(path), poses(folder / "poses_control.csv"), atol=1e-5)
