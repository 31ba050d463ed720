#!/usr/bin/env bash
# Runs each fuzz target for a while. Usage: scripts/fuzz.sh [SECONDS [TARGET...]]
# Our code has no `unsafe`, so it runs without a sanitizer, which lets stable Rust build it.
set -euo pipefail
cd "$(dirname "$0")/.."
seconds=${1:-180}
targets=("${@:2}")
[ ${#targets[@]} -gt 0 ] || targets=(challenge contract did export jose)

command -v cargo-fuzz >/dev/null || { echo "cargo-fuzz is missing. Run: cargo install cargo-fuzz" >&2; exit 1; }
cp Cargo.lock fuzz/
mkdir -p fuzz/corpus/contract
cp contracts/*-*.json fuzz/corpus/contract/
for target in "${targets[@]}"; do
  mkdir -p "fuzz/corpus/$target"
  find fuzz/seeds -name "$target*" -exec cp {} "fuzz/corpus/$target/" \;
  cargo fuzz run --sanitizer none --codegen-units 16 --target-dir target/fuzz "$target" -- \
    -max_total_time="$seconds" -timeout=10 -print_final_stats=1
done
