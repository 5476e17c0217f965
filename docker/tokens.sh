#!/bin/sh
# Add two fresh tokens to .env, where docker compose finds them. Existing ones are kept.
set -eu
umask 077
for name in ELECTROSENSE_WRITE_TOKEN ELECTROSENSE_READ_TOKEN; do
    grep -qs "^$name=" .env || printf '\n%s=%s\n' "$name" "$(od -An -N24 -tx1 /dev/urandom | tr -d ' \n')" >>.env
done
echo "The tokens are in .env"
