#!/usr/bin/env bash
# Usage: need.sh COMMAND...
# Installs the package of each command that is missing where it can, or names the command to run.
set -euo pipefail
PATH=$PATH:/usr/sbin

present() {
  case $1 in
    chromium) [ -n "${CHROMIUM:-}" ] || type -P chromium || type -P chromium-browser || type -P google-chrome ;;
    venv) python3 -c 'import ensurepip' ;;
    *) type -P "$1" ;;
  esac >/dev/null 2>&1
}

# The package that has a command: Debian's name, then Homebrew's.
packages() {
  case $1 in
    cc) echo build-essential gcc ;;
    node) echo nodejs node ;;
    npm) echo npm node ;;
    nginx) echo nginx-light nginx ;;
    redis-server) echo redis-server redis ;;
    softhsm2-util) echo softhsm2 softhsm ;;
    systemd-analyze) echo systemd systemd ;;
    venv) echo python3-venv python ;;
    *) echo "$1" "$1" ;;
  esac
}

debian=() homebrew=()
for command in "$@"; do
  if ! present "$command"; then
    read -r deb brew < <(packages "$command")
    debian+=("$deb") homebrew+=("$brew")
  fi
done
[ ${#debian[@]} -gt 0 ] || exit 0

if type -P apt-get >/dev/null; then
  as_root=(env DEBIAN_FRONTEND=noninteractive)
  if [ "$(id -u)" != 0 ]; then
    if ! sudo -n true 2>/dev/null; then
      echo "Some tools are missing. Run: sudo apt-get install ${debian[*]}" >&2
      exit 1
    fi
    as_root=(sudo "${as_root[@]}")
  fi
  echo "Installing with apt-get: ${debian[*]}" >&2
  "${as_root[@]}" apt-get update -qq >&2
  "${as_root[@]}" apt-get install -qq -y --no-install-recommends "${debian[@]}" >&2
elif type -P brew >/dev/null; then
  echo "Installing with Homebrew: ${homebrew[*]}" >&2
  brew install "${homebrew[@]}" >&2
else
  echo "Some tools are missing. Install your system's packages for: ${debian[*]}" >&2
  exit 1
fi
