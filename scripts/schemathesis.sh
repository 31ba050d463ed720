#!/usr/bin/env bash
# Usage: schemathesis.sh [EXAMPLES [SEED]]
# Starts an issuer on loopback and fails if a request generated from either OpenAPI document gets a 5xx.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
binary=${VC_ISSUER_BIN:-${CARGO_TARGET_DIR:-$root/target}/debug/vc-issuer}
examples=${1:-50}
seed=${2:-1}

"$root/scripts/need.sh" curl jq
PATH=$("$root/scripts/pip-tools.sh" schemathesis==4.32.5):$PATH
scratch=$(mktemp -d)
cd "$scratch"
"$binary" init . >/dev/null
key=$(sed -n 's/^secret = "\(.*\)"/\1/p' vc-issuer.toml)

VC_ISSUER__LISTEN=127.0.0.1:0 VC_ISSUER__ADMIN__LISTEN=127.0.0.1:0 "$binary" serve 2>log &
server=$!
trap 'kill "$server"; wait "$server"; rm -rf "$scratch"' EXIT
for _ in $(seq 300); do
  grep -q '"ready"' log && break
  sleep 0.1
done

# A real contract id takes some of the generated requests past the first check. Entra's requests
# are not given its type: one that succeeded would have the issuer call a generated callback URL.
cat >schemathesis.toml <<'TOML'
[dictionaries.contracts]
values = ["membership-card"]

[parameters]
"path.contract" = { dictionary = "contracts", probability = 0.5 }
"body.contract" = { dictionary = "contracts", probability = 0.5 }
TOML

public=http://$(grep '"ready"' log | jq -er .listen)
admin=http://$(grep '"ready"' log | jq -er .admin_listen)

# A real access token does the same for the credential endpoints.
code=$(curl -sSf "$admin/v1/offers" -H "Authorization: Bearer $key" \
  -d '{"contract": "membership-card", "claims": {"name": "Alex Example", "member_id": "M-1001"}}' |
  jq -er '.credential_offer.grants[]["pre-authorized_code"]')
token=$(curl -sSf "$public/token" -d grant_type=urn:ietf:params:oauth:grant-type:pre-authorized_code \
  -d "pre-authorized_code=$code" | jq -er .access_token)

check() {
  schemathesis run "$1/openapi.json" --url "$1" --header "Authorization: Bearer $2" \
    --checks not_a_server_error --phases coverage,fuzzing --max-examples "$examples" --seed "$seed" \
    --max-redirects 0 --request-timeout 30 --workers 1 --no-color
}
check "$public" "$token"
check "$admin" "$key"
if grep 'panicked at' log; then exit 1; fi
