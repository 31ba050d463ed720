#!/usr/bin/env bash
# Usage: build-profiled.sh OUTPUT [CARGO_ARGUMENT...]
# Builds the issuer twice: first with counters, for the benchmark to give it work, then optimised by what they saw.
set -euo pipefail
output=$1
shift

read -ra cargo <<<"${CARGO:-cargo}"
# The profile must be merged by the toolchain that Cargo uses.
rustc=(rustc)
[[ ${cargo[1]:-} != +* ]] || rustc+=("${cargo[1]}")

host=$("${rustc[@]}" --print host-tuple)
merge=$("${rustc[@]}" --print sysroot)/lib/rustlib/$host/bin/llvm-profdata
mkdir -p "${CARGO_TARGET_DIR:-target}" "$(dirname "$output")"
target=$(cd "${CARGO_TARGET_DIR:-target}" && pwd)
binary=$target/$host/release/vc-issuer
counts=$target/profile/counts

# Naming the host as the target keeps the flag from build scripts and macros.
build() {
  local flags
  read -ra flags <<<"${RUSTFLAGS:-}"
  flags+=("$@")
  CARGO_ENCODED_RUSTFLAGS=$(IFS=$'\x1f' && echo "${flags[*]:-}") "${cargo[@]}" build --locked --release --target "$host" \
    -p vc-issuer --features vendored-openssl
}

if [ -x "$merge" ] && [ -d /proc/self ]; then
  "$(dirname "$0")/need.sh" redis-server
  "${cargo[@]}" build --locked --release -p vc-issuer -p bench "$@"
  build "-Cprofile-generate=$counts"
  rm -rf "$counts"
  "$target/release/bench" --issuer "$binary" --train
  "$merge" merge --output "$target/profile/merged.profdata" "$counts"
  build "-Cprofile-use=$target/profile/merged.profdata"
else
  echo "warning: building without a profile. One needs Linux, and: rustup component add llvm-tools" >&2
  build
fi
cp "$binary" "$output"
