"""The KTC2023 scenes in ../shared/tank, as the documented script turns them into recordings."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np

from electrosense import ScanRequest
from electrosense_client import read_recording

ROOT = Path(__file__).parents[2]
TANK = ROOT.parent / "shared" / "tank"


class Scenes:
    def __init__(self, folder):
        script = ROOT / "docs" / "examples" / "ktc2023.py"
        command = [sys.executable, script, TANK / "scenes", folder, TANK / "dictionary.json"]
        subprocess.run(command, check=True, capture_output=True)
        self._folder = Path(folder)
        self.truth = json.loads((TANK / "truth.json").read_text())
        self.single = {name: each[0] for name, each in self.truth.items() if len(each) == 1}

    def read(self, name, without=None, **fields):
        """The request and the one frame. `without` is a shape to take out of the dictionary."""
        recording = read_recording(self._folder / f"{name}.jsonl")
        request = recording.request.model_dump()
        shapes = request["dictionary"]["shapes"]
        shapes[:] = [shape for shape in shapes if shape["name"] != without]
        return ScanRequest(**request | fields), next(recording.frames)

    def errors(self, name, request, verdict):
        """Of the place in metres, and of the size, as the root of the area over the true one's."""
        truth, target = self.single[name], verdict.target
        shape = next(s for s in request.dictionary.shapes if s.name == verdict.best_match)
        size = target.scale * np.sqrt(_area(shape.outline) / _area(truth["outline"]))
        return float(np.hypot(*np.subtract(target.position, truth["position"]))), float(size - 1)

    def is_right(self, name, found):
        """Whether an object is named and placed within 1 cm."""
        return any(
            found.best_match == each["shape"]
            and np.hypot(*np.subtract(found.position, each["position"])) < 0.01
            for each in self.truth[name]
        )


def _area(points):
    x, y = np.transpose(points)
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2
