# SeaweedFS, for the tests of backups. The context is the folder with conda-forge's build of it.
ARG BASE_IMAGE=debian:bookworm-slim
FROM ${BASE_IMAGE}
COPY weed /usr/local/bin/
