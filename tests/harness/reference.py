"""The recordings of another simulator, SIES, in ../shared/reference."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from electrosense_client import read_recording
from electrosense_client.simulator.effects import rms

REFERENCE = Path(__file__).parents[3] / "shared" / "reference"


def truths():
    """For each recording, with its path."""
    truth = json.loads((REFERENCE / "truth.json").read_text())
    return {
        name: facts | {"path": REFERENCE / "recordings" / f"{name}.jsonl"}
        for name, facts in truth.items()
    }


def with_noise(truth, noise, seed):
    """The request and the frames, which were recorded with none."""
    recording, random = read_recording(truth["path"]), np.random.default_rng(seed)
    frames = [
        replace(frame, values=random.normal(frame.values, noise * rms(np.array(frame.values))))
        for frame in recording.frames
    ]
    return recording.request, frames
