# One image serves as coordinator and as node. From the project's root:
#     docker build -f deploy/Dockerfile -t localhost/tickmesh .
# Any image that has Python 3.11 or later, with pip, can be the base.
ARG BASE=python:3.12-slim

FROM ${BASE} AS build
# "[analysis]" adds the solver that some scenarios need, and "[connect]" BACnet and MQTT.
ARG EXTRAS=""
COPY . /source
# The large libraries' own tests are left out. numpy's stay, since some of its versions import from them.
RUN python3 -m venv --without-pip /opt/tickmesh \
 && python3 -m pip --python /opt/tickmesh/bin/python install --no-cache-dir --no-compile "/source${EXTRAS}" \
 && cd /opt/tickmesh/lib/*/site-packages \
 && find matplotlib mpl_toolkits networkx scipy -type d -name tests -prune -exec rm -r {} + \
 && python3 -m compileall -q -j 0 .

FROM ${BASE}
RUN install -d -o 10001 -g 10001 /var/lib/tickmesh
USER 10001:10001
WORKDIR /var/lib/tickmesh
ENV PATH=/opt/tickmesh/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    OPENBLAS_NUM_THREADS=1 \
    MPLCONFIGDIR=/tmp/matplotlib \
    TICKMESH_HOST=0.0.0.0 \
    TICKMESH_PORT=7400
EXPOSE 7400
HEALTHCHECK --interval=15s --timeout=10s --start-period=60s CMD ["python", "-m", "tickmesh.deploy.probe"]
ENTRYPOINT ["tickmesh"]
CMD ["--help"]
# Last, so that the steps above are cached whatever the code.
COPY --from=build /opt/tickmesh /opt/tickmesh
