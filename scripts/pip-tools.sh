#!/usr/bin/env bash
# Usage: pip-tools.sh REQUIREMENT...
# Installs Python tools under target/ and prints the folder that holds their commands.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
venv=$root/target/tools/python

if [ ! -x "$venv/bin/pip" ]; then
  "$root/scripts/need.sh" python3 venv
  python3 -m venv "$venv"
fi
echo "Installing with pip into target/tools: $*" >&2
"$venv/bin/pip" install --quiet --disable-pip-version-check --only-binary :all: "$@" >&2
echo "$venv/bin"
