# Build from the repository's root: docker build -f deploy/Dockerfile -t vc-issuer .
FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo build --locked --release -p vc-issuer --features vendored-openssl

FROM gcr.io/distroless/cc-debian12:nonroot
COPY --from=build /src/target/release/vc-issuer /usr/local/bin/vc-issuer
ENV VC_ISSUER__LISTEN=0.0.0.0:8080 \
    VC_ISSUER__ADMIN__LISTEN=0.0.0.0:8081
# Mount here the folder that `vc-issuer init` wrote.
WORKDIR /etc/vc-issuer
USER 65532:65532
EXPOSE 8080 8081
ENTRYPOINT ["/usr/local/bin/vc-issuer"]
CMD ["serve"]
