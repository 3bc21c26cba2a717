# The HVAC demo, in closed loop. From the project's root:
#     export TICKMESH_TOKEN=$(openssl rand -hex 32)
#     docker compose -f deploy/compose.yaml up
# `building` is a model that speaks BACnet. `connect` gives its readings to the ten zones' agents, and writes
# the set-point on which they agree. It goes on when you kill a zone or the coordinator:
#     docker compose -f deploy/compose.yaml kill meeting coordinator
# The floor plan is at http://127.0.0.1:7480: give any name, and the secret as the password. The agents'
# dashboard is at http://127.0.0.1:7400. All share the secret, since no credential belongs in a repository.

x-service: &service
  image: localhost/tickmesh:demo
  pull_policy: never
  depends_on: [coordinator]  # which builds the image
  environment:
    TICKMESH_TOKEN: ${TICKMESH_TOKEN:?set it to a long random secret}
    TICKMESH_MANAGED: "1"
    TICKMESH_PATIENCE: inf
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  coordinator:
    <<: *service
    build:
      context: ..
      dockerfile: deploy/Dockerfile
      args: {BASE: "${TICKMESH_BASE_IMAGE:-python:3.12-slim}", EXTRAS: "[connect]"}
    pull_policy: build
    depends_on: []
    command: [coordinator, /etc/tickmesh/scenario.toml, --out, /var/lib/tickmesh/run, --advertise, 127.0.0.1]
    ports: ["127.0.0.1:7400:7400"]
    volumes: ["record:/var/lib/tickmesh", "../examples/floor:/etc/tickmesh:ro,z"]
  building:
    <<: *service
    command: [building, --host, 0.0.0.0]
    healthcheck: {disable: true}  # the image's asks over HTTP
  connect:
    <<: *service
    command: [connect, /etc/tickmesh/points.toml, --write, --host, 0.0.0.0, --port, "7400"]
    depends_on: [building]  # so that it stops first, and can still relinquish
    ports: ["127.0.0.1:7480:7400"]
    volumes: ["../examples/floor:/etc/tickmesh:ro,z"]
  north: {<<: *service, command: [node, --coordinator, coordinator, --id, north]}
  north-east: {<<: *service, command: [node, --coordinator, coordinator, --id, north-east]}
  east: {<<: *service, command: [node, --coordinator, coordinator, --id, east]}
  south-east: {<<: *service, command: [node, --coordinator, coordinator, --id, south-east]}
  south: {<<: *service, command: [node, --coordinator, coordinator, --id, south]}
  south-west: {<<: *service, command: [node, --coordinator, coordinator, --id, south-west]}
  west: {<<: *service, command: [node, --coordinator, coordinator, --id, west]}
  north-west: {<<: *service, command: [node, --coordinator, coordinator, --id, north-west]}
  core: {<<: *service, command: [node, --coordinator, coordinator, --id, core]}
  meeting: {<<: *service, command: [node, --coordinator, coordinator, --id, meeting]}

volumes:
  record: {}
