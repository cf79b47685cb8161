# Build from the top of the checkout: docker build -f deploy/Dockerfile -t d1index:0.1.0 .
FROM python:3.11-slim-bookworm AS build

# "serve,s3" adds the S3 store. "" leaves the workers and the command line.
ARG EXTRAS=serve
WORKDIR /source
COPY . .
RUN python -m venv /opt/d1index \
    && /opt/d1index/bin/pip install --no-cache-dir --constraint requirements.lock ".${EXTRAS:+[${EXTRAS}]}" \
    && /opt/d1index/bin/pip uninstall --yes pip setuptools

FROM python:3.11-slim-bookworm

# The user, the paths and the probe files are those that dataone-indexer's Helm chart expects. Its probes
# compare the files' ages, and end in a shell error if one is missing. So both exist, and start out old.
RUN groupadd --gid 59997 d1index \
    && useradd --no-log-init --uid 59997 --gid 59997 --home-dir /var/lib/dataone-indexer d1index \
    && install -d /etc/dataone \
    && install -d -o 59997 -g 59997 /var/lib/dataone-indexer /var/metacat /var/cache/d1index \
    && touch --date=2000-01-01 /var/lib/dataone-indexer/livenessprobe /var/lib/dataone-indexer/readinessprobe \
    && chown 59997:59997 /var/lib/dataone-indexer/*probe
COPY --from=build /opt/d1index /opt/d1index
COPY --chmod=755 deploy/entrypoint /usr/local/bin/entrypoint

ENV PATH=/opt/d1index/bin:$PATH PYTHONUNBUFFERED=1
WORKDIR /var/lib/dataone-indexer
USER 59997:59997
ENTRYPOINT ["entrypoint"]
CMD ["worker"]
