CARGO ?= cargo
TARGET := $(or $(CARGO_TARGET_DIR),target)
ISSUER := $(TARGET)/release/vc-issuer
NPM_PACKAGES := tests/interop/node_modules/.package-lock.json
# Debian keeps nginx in /usr/sbin.
export PATH := $(PATH):/usr/sbin

# Without OpenSSL's headers, build the vendored copy.
ifneq ($(shell [ -n "$$OPENSSL_DIR" ] || pkg-config --exists openssl 2>/dev/null || echo missing),)
FEATURES := --features vc-issuer/vendored-openssl
BUILD_TOOLS := perl
endif

.PHONY: help demo test lint faults bench fuzz schemathesis check-deploy dist build-tools test-tools

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-14s %s\n", $$1, $$2 }' Makefile

demo: build-tools ## Issue, verify and revoke a credential on this machine
	$(CARGO) run --locked -q -p vc-issuer --no-default-features $(FEATURES) -- demo

test: test-tools ## Run every test
	$(CARGO) test --locked --workspace --no-fail-fast $(FEATURES)
	npm --prefix tests/interop test

lint: build-tools $(NPM_PACKAGES) ## Check formatting and lints: Rust, JavaScript, shell
	@scripts/need.sh shellcheck
	$(CARGO) fmt --all --check
	rustfmt --check --edition 2024 fuzz/targets/*.rs
	$(CARGO) clippy --locked --workspace --all-targets $(FEATURES) -- -D warnings
	npm --prefix tests/interop run lint
	shellcheck .ci/run scripts/*.sh

faults: test-tools ## Issue and revoke while instances, Redis and the disk fail
	VC_ISSUER_FAULTS=long $(CARGO) test --locked --workspace --no-fail-fast $(FEATURES) --test api faults:: -- --nocapture --test-threads 1

bench: test-tools ## Measure the cost of an issuance beside two other issuers
	$(CARGO) build --locked --release -p vc-issuer -p bench $(FEATURES)
	"$(TARGET)/release/bench" --issuer "$(ISSUER)" --installed "$(TARGET)/release/vc-issuer" \
		--chart "$(TARGET)/cpu.svg" $(PARTS)

fuzz: build-tools ## Fuzz each parser for three minutes
	scripts/fuzz.sh

schemathesis: build-tools ## Send both listeners requests generated from their OpenAPI documents
	$(CARGO) build --locked -p vc-issuer $(FEATURES)
	scripts/schemathesis.sh

check-deploy: ## Validate the files in deploy/
	scripts/check-deploy.sh

dist: build-tools ## Build a release tarball in dist/
	@scripts/need.sh perl
	CARGO="$(CARGO)" scripts/build-profiled.sh dist/vc-issuer $(FEATURES)
	scripts/package.sh dist/vc-issuer

build-tools:
	@command -v $(firstword $(CARGO)) >/dev/null || { echo "Rust is missing. Install it from https://rustup.rs" >&2; exit 1; }
	@scripts/need.sh cc $(BUILD_TOOLS)

test-tools: build-tools $(NPM_PACKAGES)
	@scripts/need.sh redis-server nginx curl softhsm2-util openssl chromium

$(NPM_PACKAGES): tests/interop/package.json
	@scripts/need.sh node npm
	@echo "Installing the npm packages of tests/interop" >&2
	cd tests/interop && npm install --no-audit --no-fund
	@touch $@
