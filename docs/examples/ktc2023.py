"""Turn measurements of the KTC2023 data set into recordings.

    python ktc2023.py FOLDER OUTPUT [DICTIONARY.json]

FOLDER is searched for the published .mat files, and each needs a ref.mat, the tank with water only,
beside it or above it. The data are by Räsänen, Kuusela, Jauhiainen, Arif, Scheel, Savolainen and
Seppänen (doi:10.5281/zenodo.10986692, CC BY 4.0).
"""

import json
import sys
from pathlib import Path

import numpy as np
from scipy.io import loadmat, whosmat

RADIUS, ELECTRODES = 0.115, 32  # metres; each electrode is as wide as the gap beside it


def on_the_wall(count: int) -> list[list[float]]:
    """Counter-clockwise from the top."""
    angles = np.pi / 2 + 2 * np.pi * np.arange(count) / count
    return (RADIUS * np.column_stack([np.cos(angles), np.sin(angles)])).tolist()


def listed(readings: np.ndarray) -> list[float | None]:
    return [None if np.isnan(value) else value for value in readings.ravel().tolist()]


def recording(scene: dict[str, np.ndarray], water: dict[str, np.ndarray]) -> list[dict]:
    width = np.pi * RADIUS / ELECTRODES
    request = {
        "type": "scan",
        "sensor": {
            "electrodes": [{"at": place, "width": width} for place in on_the_wall(ELECTRODES)],
            "drives": [{"currents": currents} for currents in scene["Inj"].T.tolist()],
            "channels": scene["Mpat"].T.tolist(),
        },
        "measures": "voltage",
        "tank": on_the_wall(128),
        "baseline": listed(water["Uelref"]),
    }
    return [request, {"type": "frame", "seq": 0, "pose": [0, 0, 0], "values": listed(scene["Uel"])}]


def main(folder: Path, output: Path, dictionary: Path | None = None) -> None:
    scenes = [p for p in sorted(folder.rglob("*.mat")) if "Uel" in {v[0] for v in whosmat(p)}]
    if not scenes:
        sys.exit(f"{folder}: no .mat file here holds measurements, called Uel")
    output.mkdir(parents=True, exist_ok=True)
    for path in scenes:
        nearest = (parent / "ref.mat" for parent in path.resolve().parents)
        water = next(filter(Path.exists, nearest), None) or sys.exit(f"{path}: found no ref.mat")
        lines = recording(loadmat(path), loadmat(water))
        if dictionary:
            lines[0]["dictionary"] = json.loads(dictionary.read_text("utf-8"))
        written = output / "-".join(path.relative_to(folder).with_suffix(".jsonl").parts)
        written.write_text("".join(f"{json.dumps(line)}\n" for line in lines))
        print(written)


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    main(*map(Path, sys.argv[1:]))
