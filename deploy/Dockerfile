# From the repository's root:
#   docker build -f deploy/Dockerfile -t ms2 .
#   docker run -p 8080:8080 -v ms2-site:/site ms2

FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked

FROM debian:bookworm-slim
RUN useradd --system --uid 999 ms2 && install -d -o ms2 /site
COPY --from=build /source/target/release/ms2 /usr/local/bin/ms2
USER 999
ENV MS2_ROOT=/site
VOLUME /site
EXPOSE 8080
ENTRYPOINT ["ms2"]
CMD ["serve", "--listen", "0.0.0.0:8080"]
