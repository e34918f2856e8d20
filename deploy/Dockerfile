# From the repository's root: docker build -f deploy/Dockerfile -t scimgate .
# The runtime base needs CA certificates, libgcc, and a glibc as new as the builder's.
ARG BUILDER=rust:1.95-bookworm
ARG RUNTIME=gcr.io/distroless/cc-debian12:nonroot

FROM ${BUILDER} AS build
WORKDIR /source
COPY Cargo.toml Cargo.lock askama.toml ./
COPY mappings mappings
COPY src src
# Cargo wants every target that the manifest names to exist.
COPY benches benches
COPY tests/servers/main.rs tests/servers/
RUN cargo build --release --locked \
    && install -D --strip target/release/scimgate /out/usr/local/bin/scimgate \
    && mkdir -p /out/etc/scimgate/tenants /state \
    && rm -r target

FROM ${RUNTIME}
COPY --from=build /out /
COPY --from=build --chown=65532:65532 /state /var/lib/scimgate
ENV SCIMGATE_CONFIG=/etc/scimgate \
    SCIMGATE_STATE=sqlite:///var/lib/scimgate/state.db \
    SCIMGATE_LISTEN=0.0.0.0:8080 \
    SCIMGATE_ADMIN_LISTEN=0.0.0.0:9090
USER 65532:65532
EXPOSE 8080 9090
ENTRYPOINT ["/usr/local/bin/scimgate"]
CMD ["serve"]
