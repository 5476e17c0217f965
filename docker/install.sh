#!/bin/sh
# Install the project in this folder into a new virtual environment at $1.
set -eu
python -m venv "$1"
"$1/bin/pip" install --quiet --no-cache-dir ".[nats]"
