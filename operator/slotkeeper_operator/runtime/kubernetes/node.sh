#!/bin/sh
# What a pod runs: `start`, the readiness probe `ready`, and the preStop hook `hand-over`.
# Pods outlive operator versions, so this must keep working with the variables that older pods have.
set -eu
settings=/etc/slotkeeper
conf=/run/slotkeeper/node.conf

write_conf() {
  [ "$MODE" != cluster ] || [ -s /data/nodes.conf ] || CONFIG_FILE=blank-$CONFIG_FILE
  {
    cat "$settings/$CONFIG_FILE"
    echo "user slotkeeper-member off ~$POD_NAME"
    case $MODE in
      cluster) echo "cluster-announce-ip $POD_IP" ;;
      sentinel) echo "sentinel announce-ip $POD_IP" ;;
      *) echo "replica-announce-ip $POD_IP" ;;
    esac
    # The address in nodes.conf may be that of a machine which the pod has left.
    if [ -n "${HOST_IP:-}" ] && [ -s "$settings/node-port-of-$POD_NAME" ]; then
      echo "cluster-announce-external $HOST_IP $(cat "$settings/node-port-of-$POD_NAME")"
    fi
    # The official image loads these in its entrypoint, which a pod does not run.
    for module in ${MODULES:+"$MODULES"/*.so}; do
      [ ! -f "$module" ] || echo "loadmodule \"$module\""
    done
  } >$conf.new
  mv $conf.new $conf
}

refuse() {
  echo "$*" >&2
  exit 1
}

# The marker tells a cluster node that has lost its nodes.conf from a node of another mode.
check_volume() {
  if [ -e /data/nodes.conf ] || [ -e /data/cluster-mode ]; then
    [ "$MODE" = cluster ] || refuse "this volume holds the data of a cluster with mode: cluster"
  elif [ -e /data/appendonlydir ] || [ -e /data/dump.rdb ]; then
    [ "$MODE" != cluster ] || refuse "this volume holds data of another mode: it has no nodes.conf and no file named cluster-mode"
  fi
  # A full disk must not keep a node from starting.
  [ "$MODE" != cluster ] || true >>/data/cluster-mode || true
}

start() {
  if [ "$MODE" = sentinel ]; then
    # A sentinel keeps its votes in its file, so a restarted container goes on from the one that it left.
    [ -e $conf ] || write_conf
    # A pod whose sandbox is made anew keeps that file, and not its address.
    sed -i "s/^sentinel announce-ip .*/sentinel announce-ip $POD_IP/" $conf
    set -- --sentinel
  else
    check_volume
    write_conf
  fi
  [ "$ENGINE" = redis ] || exec slotkeeper-server $conf "$@"
  exec "$(command -v redis-server || echo valkey-server)" $conf "$@"
}

ask_redis() {
  tls=/etc/slotkeeper-tls
  [ ! -d $tls ] || set -- --tls --insecure --cert $tls/tls.crt --key $tls/tls.key "$@"
  REDISCLI_AUTH=$(cat $settings/operator-password) \
    "$(command -v redis-cli || echo valkey-cli)" --user slotkeeper-operator "$@"
}

# Only for stock Redis: a Slotkeeper node answers the same question at /readyz.
ready() {
  case $(ask_redis info persistence replication) in
    *[!_]loading:1*) return 1 ;;
    *master_link_status:up*) ;;
    *role:master*) [ "$MODE" != cluster ] || ask_redis cluster nodes | grep -q 'myself.* connected [0-9]' ;;
    *) return 1 ;;
  esac
}

has_replicas() {
  if [ "$ENGINE" = redis ]; then
    ask_redis info replication
  else
    python -ISc 'from urllib.request import *; print(urlopen("http://127.0.0.1:9121/metrics").read().decode())'
  fi | grep -Eq '^(redis_)?connected_slaves[: ][1-9]'
}

# Holds SIGTERM back while the operator, which sees the pod terminating, promotes a replica.
hand_over() {
  deadline=$(($(date +%s) + 25))
  while [ "$(date +%s)" -lt $deadline ] && has_replicas; do sleep 0.5; done
}

case $1 in
  start) start ;;
  ready) ready ;;
  hand-over) hand_over ;;
esac
