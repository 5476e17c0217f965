"""python robot.py URL RECORDING: the recording stands in for your hardware."""

import sys

from electrosense import Frame
from electrosense_client import Client, Robot, read_recording

url, hardware = sys.argv[1], read_recording(sys.argv[2])

with Client(url) as client:
    scan_id = client.create_scan(hardware.request).id  # or a dict: {"sensor": {…}, "measures": …}
    with Robot(scan_id, url) as robot:
        for reading in hardware.frames:
            robot.send(Frame(pose=reading.pose, values=reading.values, orbit=reading.orbit))
            if robot.latest_verdict and robot.latest_verdict.advice.action == "enough":
                break
    verdict = client.finish(scan_id).verdict

print(verdict.state, verdict.best_match)
