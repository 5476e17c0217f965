"""python robot.py URL RECORDING: the recording stands in for your hardware."""

import sys

from electrosense_client import Client, Robot, read_recording

url, hardware = sys.argv[1], read_recording(sys.argv[2])

with Client(url) as client:
    scan_id = client.create_scan(hardware.request).id  # or a dict: {"sensor": {…}, "measures": …}
    with Robot(scan_id, url) as robot:
        for frame in hardware.frames:
            robot.send(frame)  # electrosense.Frame(pose=(x, y, heading), values=[…], orbit=0)
            if robot.latest_verdict and robot.latest_verdict.advice.action == "enough":
                break
    for refusal in robot.refusals:
        print(f"frame {refusal.seq}: {refusal.message}", file=sys.stderr)
    verdict = client.finish(scan_id).verdict

print(verdict.state, verdict.best_match)
