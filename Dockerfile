# The image of every node in docker-compose.yml. Any Debian-like base with Python 3.11 or later works.
ARG BASE_IMAGE=python:3.11-slim
FROM ${BASE_IMAGE}

# Code for a generic CPU stays valid when the image moves to another host.
ENV PATH=/opt/cogrelay/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    NUMBA_CACHE_DIR=/var/cache/numba \
    NUMBA_CPU_NAME=generic
ENTRYPOINT ["cogrelay"]
WORKDIR /home/cogrelay

# The dependencies have a layer of their own, so a change to the code installs nothing.
COPY pyproject.toml /src/
RUN useradd --uid 10001 --user-group --no-log-init cogrelay && chown cogrelay: . \
    && python3 -m venv /opt/cogrelay \
    && python -c 'import sys, tomllib; \
p = tomllib.load(sys.stdin.buffer); print(*p["build-system"]["requires"], *p["project"]["dependencies"], sep="\n")' \
        < /src/pyproject.toml > /src/requirements.txt \
    && pip install --quiet --no-cache-dir --disable-pip-version-check --no-compile --requirement /src/requirements.txt

# Every kernel is compiled here. A short run then writes the bytecode of just those modules that nodes import.
# The oracle runs under the host user's id, so the compiled code is made readable by all.
COPY . /src/
RUN pip install --quiet --no-cache-dir --disable-pip-version-check --no-deps --no-build-isolation /src \
    && python -m launcher.processes.compiling \
    && cogrelay run --set cell.relays=1 --frames 2 --out /tmp/first > /dev/null && rm -r /tmp/first \
    && chmod -R a+rX "$NUMBA_CACHE_DIR"

USER 10001:10001
