# Build from the repository's root: docker build -f deploy/Dockerfile -t egn-pipeline .
FROM python:3.12-slim-bookworm

COPY pyproject.toml constraints.txt README.md /src/
COPY egn_core /src/egn_core
COPY tasks /src/tasks
COPY flows /src/flows
RUN pip install --no-cache-dir -c /src/constraints.txt "/src[history,tigge,dask]" \
    && rm -r /src \
    && useradd --create-home egn
# The kernels are compiled once, here, and for any processor, since the image may run on another.
# Numba reads only a cache that it could also write, and Compose runs the image as your own user.
ENV NUMBA_CACHE_DIR=/var/cache/egn NUMBA_CPU_NAME=generic
RUN python -m egn_core.demo.warm_up && chmod -R a+rwX /var/cache/egn
COPY deploy/prefect.yaml /opt/egn/prefect.yaml

ENV DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY=false \
    EGN_CONFIG=/config/egn.toml
USER egn
WORKDIR /home/egn
CMD ["prefect", "worker", "start", "--pool", "egn", "--type", "process", "--install-policy", "never", "--limit", "4"]
