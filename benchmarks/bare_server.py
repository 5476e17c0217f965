"""The yardstick: a FastAPI socket that only acknowledges, under the same uvicorn settings."""

import argparse
import json
import socket
import sys

import uvicorn
from fastapi import FastAPI, WebSocket

app = FastAPI()


@app.websocket("/v1/scans/{scan_id}/frames")
async def frames(link: WebSocket, scan_id: str) -> None:
    await link.accept()
    await link.send_text('{"type":"ready","next_seq":0}')
    count = 0
    async for _ in link.iter_bytes():
        count += 1
        await link.send_text(f'{{"type":"ack","next_seq":{count}}}')


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--port", type=int)
    listener = socket.create_server(("127.0.0.1", parser.parse_known_args()[0].port))
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    url = f"http://127.0.0.1:{listener.getsockname()[1]}"
    print(json.dumps({"event": "listening", "url": url}), file=sys.stderr, flush=True)
    uvicorn.Server(uvicorn.Config(app, log_level="warning", ws_per_message_deflate=False)).run(
        [listener]
    )
