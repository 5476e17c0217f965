"""python search.py SENSOR RECORDING: the tutorial's search, with a simulator for the robot."""

import json
import sys
from pathlib import Path

from electrosense import Scan
from electrosense_client import Simulator, read_recording

calibrated = json.loads(Path(sys.argv[1]).read_text())
as_built = read_recording(sys.argv[2]).request

# In place of hardware: the robot as it was built, in water that hides a triangle.
hidden = [{"shape": "triangle", "position": (1.1, 0.8), "radius": 0.06}]
robot = Simulator(as_built, hidden, noise=0.02)

# The scan knows only the calibrated sensor, its readings in empty water, and where to look.
area = [(0, 0), (1.5, 0), (1.5, 1.2), (0, 1.2)]
scan = Scan(calibrated | {"baseline": as_built.baseline, "area": area, "most_targets": 4})

pose = (0.15, 0.15, 0.0)
while pose is not None:
    scan.add(robot.read(pose))
    pose = scan.verdict().advice.waypoint

for found in scan.verdict().targets:
    x, y = found.position
    print(f"{found.state}: {found.best_match} at ({x:.2f}, {y:.2f}), radius {found.radius:.2f}")
