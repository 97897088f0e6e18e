# From the top of the repository: docker build --file deploy/Dockerfile --tag dunlin:0.1.0 .

FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/source/target \
    cargo build --release --locked --bin dunlin && cp target/release/dunlin /dunlin

FROM debian:bookworm-slim
# The system's authorities vouch for access providers and object stores.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /dunlin /usr/local/bin/
RUN install --directory --owner 65532 --group 65532 /var/lib/dunlin
USER 65532:65532
ENV DUNLIN_DATA=/var/lib/dunlin
VOLUME /var/lib/dunlin
EXPOSE 8443
ENTRYPOINT ["dunlin"]
CMD ["start", "--listen", "0.0.0.0:8443"]
