# Three replicas on one machine, for development, at 127.0.0.1:8443, 8453 and 8463:
#   DUNLIN_ROOT_SECRET=… DUNLIN_CLUSTER__SECRET=… docker compose --file deploy/compose/compose.yaml up
name: dunlin

x-process: &process
  image: dunlin:0.1.0
  pull_policy: never
  read_only: true
  cap_drop: [ALL]
  restart: unless-stopped
  stop_grace_period: 45s
  configs:
    - { source: topology, target: /etc/dunlin/topology.yaml }
  environment:
    DUNLIN_ROOT_SECRET: ${DUNLIN_ROOT_SECRET:?choose a root secret}
    DUNLIN_CLUSTER__SECRET: ${DUNLIN_CLUSTER__SECRET:?choose a secret for the nodes to share}
    DUNLIN_CLUSTER__TOPOLOGY: /etc/dunlin/topology.yaml
    # Peer ports are not published, so only these containers and their host can reach them.
    DUNLIN_TLS__ALLOW_PLAINTEXT_PEERS: "true"

x-node: &node
  <<: *process
  healthcheck:
    test: [CMD, dunlin, query, "1"]
    interval: 5s

services:
  replica-1:
    <<: *node
    build: { context: ../.., dockerfile: deploy/Dockerfile }
    command: [node, --name=prod.us.cluster-1.replica-1.0, "--listen=0.0.0.0:8443"]
    ports: ["127.0.0.1:8443:8443"]
    volumes: ["replica-1:/var/lib/dunlin"]
  replica-2:
    <<: *node
    command: [node, --name=prod.us.cluster-1.replica-2.0, "--listen=0.0.0.0:8443"]
    ports: ["127.0.0.1:8453:8443"]
    volumes: ["replica-2:/var/lib/dunlin"]
  replica-3:
    <<: *node
    command: [node, --name=prod.us.cluster-1.replica-3.0, "--listen=0.0.0.0:8443"]
    ports: ["127.0.0.1:8463:8443"]
    volumes: ["replica-3:/var/lib/dunlin"]

  # A coordinator has the address of its replica's node.
  coordinator-1:
    <<: *process
    command: [coordinator, --name=prod.us.coordinators.replica-1]
    network_mode: service:replica-1
    volumes: ["coordinator-1:/var/lib/dunlin"]
  coordinator-2:
    <<: *process
    command: [coordinator, --name=prod.us.coordinators.replica-2]
    network_mode: service:replica-2
    volumes: ["coordinator-2:/var/lib/dunlin"]
  coordinator-3:
    <<: *process
    command: [coordinator, --name=prod.us.coordinators.replica-3]
    network_mode: service:replica-3
    volumes: ["coordinator-3:/var/lib/dunlin"]

configs:
  topology: { file: ./topology.yaml }

volumes:
  replica-1:
  replica-2:
  replica-3:
  coordinator-1:
  coordinator-2:
  coordinator-3:
