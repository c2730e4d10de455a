# One image holds the operator and the node. BASE_IMAGE is any Debian image with Python 3.11 or later.
ARG BASE_IMAGE=python:3.11-slim-bookworm

# Sorts the sources by how much work a change to them causes, so that each later step is cached on its own part.
FROM ${BASE_IMAGE} AS sources
COPY . /python
WORKDIR /python
RUN mkdir /requirements /native \
 && mv constraints.txt /requirements \
 && python -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' \
    >/requirements/requirements.txt \
 && find node -name '*.pxd' -exec sh -c 'test ! -e "${1%xd}y" || cp --parents "${1%xd}y" /native' - {} \; \
 && find setup.py node -type f \( -name setup.py -o -name '*.pyx' -o -name '*.px[di]' -o -name '*.h' \) \
    -exec cp --parents {} /native \; -delete

FROM ${BASE_IMAGE} AS dependencies
COPY --from=sources /requirements /requirements
RUN python -m venv --without-pip /opt/slotkeeper \
 && python -m pip --python /opt/slotkeeper/bin/python install --no-cache-dir \
    -r /requirements/requirements.txt -c /requirements/constraints.txt

FROM ${BASE_IMAGE} AS wheel
RUN apt-get update && apt-get install -y --no-install-recommends gcc libc6-dev
COPY --from=sources /requirements/constraints.txt /
RUN python -m venv /tools && /tools/bin/pip install --no-cache-dir -c /constraints.txt cython setuptools
WORKDIR /src
COPY --from=sources /native .
RUN CFLAGS="-O2 -fwrapv -DNDEBUG" /tools/bin/python setup.py --quiet build_ext
COPY --from=sources /python .
RUN /tools/bin/pip wheel --no-cache-dir --no-deps --no-build-isolation --wheel-dir /wheels .

# The wheel is copied, not mounted: buildah's cache does not notice a change in what a step mounts.
FROM dependencies AS package
COPY --from=wheel /wheels /wheels
RUN python -m pip --python /opt/slotkeeper/bin/python install --no-cache-dir --no-deps --root /package /wheels/*.whl

FROM dependencies
# A user that a platform assigns is in group 0. The base image has no bytecode, and a pod cannot write any.
RUN useradd --uid 10001 --no-create-home --home-dir /data slotkeeper \
 && install -d -o slotkeeper -g 0 -m 775 /data \
 && python -m compileall -q -x '/(tests?|site-packages|dist-packages)/' \
    "$(python -c 'import sysconfig; print(sysconfig.get_path("stdlib"))')"
COPY --from=package /package/opt /opt
ENV PATH=/opt/slotkeeper/bin:$PATH
USER 10001:10001
WORKDIR /data
EXPOSE 6379 16379
CMD ["slotkeeper-server"]
