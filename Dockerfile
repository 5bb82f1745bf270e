# Targets: cpu, the default, and gpu. Both write only to /data and /tmp.

# Debian with Python 3.11 or 3.12, its venv module and its headers.
ARG BASE=python:3.12.15-slim-bookworm

FROM ${BASE} AS build
# Debian withdraws superseded versions, so a pin would break the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends g++ \
    && rm -rf /var/lib/apt/lists/*
WORKDIR /src
COPY deploy/locks/build.txt deploy/locks/cpu.txt ./
RUN python -m venv /opt/build \
    && /opt/build/bin/pip install --no-cache-dir --require-hashes -r build.txt \
    && python -m venv /opt/sparsecode \
    && /opt/sparsecode/bin/pip install --no-cache-dir --require-hashes -r cpu.txt
COPY pyproject.toml CMakeLists.txt README.md LICENSE ./
COPY solver solver
COPY service service
# The wheel has a kernel for each instruction set, so the image runs on other CPUs than this one.
# With no index, the install fails if the lock file lacks something.
RUN /opt/build/bin/pip wheel --no-cache-dir --no-deps --no-build-isolation --wheel-dir /wheels . \
    && /opt/sparsecode/bin/pip install --no-cache-dir --no-index "$(echo /wheels/*.whl)[otel]"

FROM build AS build-gpu
# torch's wheels bring CUDA's libraries, and the host brings the driver.
COPY deploy/locks/gpu.txt ./
RUN /opt/sparsecode/bin/pip install --no-cache-dir --require-hashes -r gpu.txt \
    && /opt/sparsecode/bin/pip install --no-cache-dir --no-index "$(echo /wheels/*.whl)[gpu]"

FROM ${BASE} AS runtime
# A new volume takes its owner from /data.
RUN useradd --uid 10001 --no-log-init --home-dir /tmp sparsecode \
    && install -d -o 10001 -g 10001 /data
COPY deploy/healthcheck.py /opt/healthcheck.py
ENV PATH=/opt/sparsecode/bin:$PATH \
    PYTHONDONTWRITEBYTECODE=1 \
    SPARSECODE_HOST=0.0.0.0 \
    SPARSECODE_STORE=/data
VOLUME /data
EXPOSE 8000 50051
HEALTHCHECK --interval=10s --timeout=5s --start-period=120s CMD ["python", "/opt/healthcheck.py"]
ENTRYPOINT ["sparsecode"]
CMD ["serve"]

FROM runtime AS gpu
# Triton compiles its launcher at run time. The base image has Python's headers.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends gcc libc6-dev \
    && rm -rf /var/lib/apt/lists/*
COPY --from=build-gpu /opt/sparsecode /opt/sparsecode
# With "cuda" in place of "auto", a container that was given no GPU says so and exits.
ENV SPARSECODE_DEVICE=cuda \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility \
    TRITON_CACHE_DIR=/tmp/triton
USER 10001:10001

FROM runtime AS cpu
COPY --from=build /opt/sparsecode /opt/sparsecode
USER 10001:10001
