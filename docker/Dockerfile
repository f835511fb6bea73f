# From the top of the repository: docker build -f docker/Dockerfile -t curved-darcy .
ARG BASE=dolfinx/dolfinx:v0.11.0
FROM ${BASE}

# The base finds DOLFINx and gmsh through PYTHONPATH, so that is left alone.
# Matplotlib warns unless it can write its folder, whoever the user is.
ENV XDG_CACHE_HOME=/opt/cache MPLCONFIGDIR=/tmp/matplotlib

WORKDIR /opt/curved-darcy
COPY . .
# Naming the base's NumPy makes a conflict fail the build, where pip would replace it.
# hadolint ignore=DL3013
RUN pip install --no-cache-dir ".[gis]" "numpy==$(python -c 'import numpy; print(numpy.__version__)')" \
    && curved-darcy --precompile \
    && chmod -R a+rwX "$XDG_CACHE_HOME" \
    && rm -rf build "$XDG_CACHE_HOME/pip" "$MPLCONFIGDIR" \
    && useradd --create-home --uid 10001 darcy \
    && install -d -m 1777 /data

USER 10001
WORKDIR /data
CMD ["curved-darcy"]
