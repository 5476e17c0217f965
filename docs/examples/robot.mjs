// node robot.mjs URL RECORDING: the recording stands in for your hardware.
// It needs Node 22, or Node 20 with --experimental-websocket, and no package.
import { readFileSync } from "node:fs";

const [url, file] = process.argv.slice(2);
const [request, ...lines] = readFileSync(file, "utf8").trim().split("\n").map(JSON.parse);
const frames = lines.filter((line) => line.type === "frame");

const answer = await fetch(`${url}/v1/scans`, { method: "POST", body: JSON.stringify(request) });
const scan = await answer.json();
if (!answer.ok) throw new Error(scan.message);

function binary(seq, { orbit = 0, pose, values, time, baseline }) {
  const view = new DataView(new ArrayBuffer(56 + 8 * values.length));
  [..."ESF1"].forEach((letter, n) => view.setUint8(n, letter.charCodeAt(0)));
  view.setUint16(4, 56, true);
  view.setUint16(6, baseline ? 2 : 0, true);
  view.setBigUint64(8, BigInt(seq), true);
  view.setUint32(16, orbit, true);
  view.setUint32(20, values.length, true);
  [...pose, time, ...values].forEach((value, n) => view.setFloat64(24 + 8 * n, value ?? NaN, true));
  return view.buffer;
}

// Resolves with the last verdict, or with null if the connection ends before it.
function stream() {
  const socket = new WebSocket(`${url.replace("http", "ws")}/v1/scans/${scan.id}/frames`);
  return new Promise((resolve) => {
    socket.onclose = socket.onerror = () => resolve(null);
    socket.onmessage = ({ data }) => {
      const message = JSON.parse(data);
      if (message.type === "ready") {
        for (let seq = message.next_seq; seq < frames.length; seq++) socket.send(binary(seq, frames[seq]));
      } else if (message.type === "error") {
        console.error(message.message);
        if (message.next_seq !== null) socket.close(); // the next `ready` says where to go on
      } else if (message.type === "verdict" && message.next_seq === frames.length) {
        resolve(message);
        socket.close();
      }
    };
  });
}

for (let attempt = 0; attempt < 10; attempt++) {
  const verdict = await stream();
  if (verdict) {
    console.log(verdict.state, verdict.best_match);
    process.exit(0);
  }
  await new Promise((resume) => setTimeout(resume, 1000));
}
throw new Error("the server is out of reach");
