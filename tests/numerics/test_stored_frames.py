"""What is kept for a scene fit: bounded, and the same after a snapshot."""

import numpy as np
import pytest

from electrosense.estimation.moving.keyframe_grid import MOST_KEYFRAMES, KeyframeGrid
from electrosense.estimation.still.frame_buffer import MOST_FRAMES, BufferedFrame, FrameBuffer
from electrosense.packing import pack, unpack
from electrosense.scan.intake import Intake
from electrosense_client.simulator.scenarios import scenario

RIG = Intake(scenario("robot").request).rig(0)


def on_a_circle(bearing):
    pose = np.array([2 * np.cos(bearing), 2 * np.sin(bearing), bearing])
    return pose, np.cos(2 * bearing + np.arange(32.0))[None]


def test_a_long_pause_does_not_crowd_out_the_orbit_and_its_frames_are_averaged():
    random, grid = np.random.default_rng(0), KeyframeGrid.empty(RIG)
    bearings = np.concatenate([np.ones(2000), random.uniform(0, 2 * np.pi, 6000)])
    for number, bearing in enumerate(bearings):
        pose, values = on_a_circle(bearing)
        values = np.where(random.random(32) < 0.2, np.nan, values)
        grid.extend(np.array([number]), pose[None], values[None])
    poses, values, frames, numbers = grid.means()
    assert numbers[0] == pytest.approx(1000, rel=0.05)
    assert MOST_KEYFRAMES / 2 < len(poses) <= MOST_KEYFRAMES
    assert frames[0] > 2000
    assert np.diff(np.sort(poses[:, 2])).max() < 0.15
    wanted = np.array([on_a_circle(bearing)[1] for bearing in poses[:, 2]])
    assert np.sqrt(np.nanmean((values - wanted) ** 2)) < 0.005


def test_stations_go_on_from_a_snapshot_as_if_there_were_none():
    whole, resumed = KeyframeGrid.empty(RIG), KeyframeGrid.empty(RIG)
    for count, bearing in enumerate(np.random.default_rng(1).uniform(0, 7, 1500)):
        if count % 400 == 0:
            resumed = unpack(KeyframeGrid, pack(resumed))
        for grid in (whole, resumed):
            grid.extend(np.array([count]), *(each[None] for each in on_a_circle(bearing)))
    for first, second in zip(whole.means(), resumed.means(), strict=True):
        np.testing.assert_array_equal(first, second)


def filmed(places, noise=0.05, spoil=lambda number, values: values):
    """Of a bump at each place in turn, over a baseline whose level wanders."""
    random, channels = np.random.default_rng(2), np.linspace(-1, 1, 200)
    baseline = np.cos(40 * channels)[None]
    buffer = FrameBuffer(np.zeros(3), baseline)
    for number, place in enumerate(places, 1):
        values = np.exp(-(((channels - place) / 0.2) ** 2)) + random.normal(0, noise / 3, (1, 200))
        buffer = buffer.extended(
            BufferedFrame(number, None, spoil(number, values) + np.sin(number / 9) * baseline),
            baseline,
        )
    return buffer


@pytest.mark.parametrize(
    ("moves", "buffer"),
    [
        (True, lambda: filmed(np.linspace(-0.5, 0.5, 12))),
        (True, lambda: filmed(np.linspace(-0.5, 0.5, 100), noise=0.4)),
        (True, lambda: filmed(np.linspace(0, 0.1, 1000))),
        (False, lambda: filmed(np.zeros(400))),
        (False, lambda: filmed(np.zeros(50), noise=0)),
        (False, lambda: filmed(np.repeat([0, 0.3], 40))),  # put down elsewhere
        (False, lambda: filmed(np.zeros(80), spoil=lambda n, values: values * (1 + n / 20))),
        (
            False,
            lambda: filmed(
                np.zeros(80), spoil=lambda n, values: np.roll(values, 7 * n * (n % 9 < 2))
            ),
        ),
    ],
)
def test_motion_is_told_from_noise_a_jump_a_gain_and_wild_frames(moves, buffer):
    assert buffer().shows_motion(lambda change: 1) == moves


def test_a_film_keeps_the_motion_between_two_long_rests():
    frames = filmed(
        np.concatenate([np.zeros(900), np.linspace(0, 0.6, 40), np.full(900, 0.6)])
    ).frames
    numbers = [shot.number for shot in frames]
    assert (numbers[0], numbers[-1], len(frames) <= MOST_FRAMES) == (1, 1840, True)
    assert sum(900 < number <= 940 for number in numbers) > 30
