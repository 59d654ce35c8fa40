#!/bin/sh
# Installs E2B's SDKs beside this file, unless they are there already.
set -eu
cd "$(dirname "$0")"

wanted="$(cat package-lock.json requirements.txt | cksum) $(python3 --version)"
[ "$(cat node_modules/.installed 2>/dev/null)" != "$wanted" ] || exit 0
echo "setup: installing E2B's SDKs" >&2
npm ci --no-audit --no-fund >&2
python3 -m pip install --quiet --no-deps --target node_modules/.python --requirement requirements.txt >&2
echo "$wanted" >node_modules/.installed
