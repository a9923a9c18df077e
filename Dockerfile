FROM python:3.11-slim-bookworm AS build
# Debian drops a package's old version when it patches it, so a pinned one would soon fail to install.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends gcc libc6-dev \
    && rm -rf /var/lib/apt/lists/*
WORKDIR /src
COPY . .
# The install goes on without the compiled path if that fails to build. The import does not.
RUN python -m venv /opt/steering \
    && /opt/steering/bin/pip install --no-cache-dir --constraint constraints.txt . \
    && /opt/steering/bin/python -I -c "import steering.dns.compiled.path, steering.config.zones.compiled"


FROM python:3.11-slim-bookworm AS base
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends curl \
    && rm -rf /var/lib/apt/lists/* \
    && groupadd --gid 10001 steering \
    && useradd --uid 10001 --gid 10001 --home-dir /var/lib/steering --shell /usr/sbin/nologin steering \
    && install --directory --owner steering --group steering /var/lib/steering
COPY --from=build /opt/steering /opt/steering
ENV PATH=/opt/steering/bin:$PATH \
    STEERING_CONFIG=/etc/steering/steering.yaml \
    STEERING_STATE_DIR=/var/lib/steering
WORKDIR /var/lib/steering
VOLUME /var/lib/steering
ENTRYPOINT ["steering"]


# A cache: the same, with nginx. Build it with `--target edge`.
FROM base AS edge
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends nginx-light \
    && rm -rf /var/lib/apt/lists/*
USER 10001:10001
EXPOSE 80 8081
HEALTHCHECK --interval=5s --timeout=5s --start-period=60s \
    CMD ["curl", "--fail", "--silent", "--noproxy", "*", "http://127.0.0.1/.steering/health"]
CMD ["edge", "--help"]


FROM base AS steering
USER 10001:10001
EXPOSE 5300/udp 5300/tcp 8053 9153
# A DNS node's probe or a controller's, on the default ports. Neither depends on Redis.
HEALTHCHECK --interval=5s --timeout=5s --start-period=60s \
    CMD ["sh", "-c", "for url in http://127.0.0.1:9153/readyz http://127.0.0.1:8053/healthz https://127.0.0.1:8053/healthz; do curl --fail --silent --insecure --noproxy '*' $url && exit; done; exit 1"]
CMD ["up"]
