#!/usr/bin/env bash
# Runs the Compose test: on the machine's Docker engine if one answers, and else
# (as root) on a private engine in a network namespace, with stand-in images.
set -euo pipefail
cd "$(dirname "$0")/../.."
export CGO_ENABLED=0
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
go test -c -tags compose -o "$work/compose.test" ./test/compose

if docker info >/dev/null 2>&1; then
  "$work/compose.test" -test.v -test.timeout 20m
  exit
fi
if [ "$(id -u)" != 0 ] || ! PATH=$PATH:/usr/sbin command -v dockerd >/dev/null; then
  echo "No Docker engine answers. Start one, or run this as root with docker.io, docker-compose and busybox-static installed." >&2
  exit 1
fi

netns=fleetfilter-$$
ip netns add "$netns"
inside=(nsenter "--net=/run/netns/$netns")
stop() {
  if [ -n "${engine:-}" ]; then
    kill "$engine" || true
    wait "$engine" || true
  fi
  awk -v dir="$work/" 'index($2, dir) == 1 { print $2 }' /proc/mounts | sort -r | xargs -r umount -l
  ip netns delete "$netns"
  rm -rf "$work"
}
trap stop EXIT
"${inside[@]}" ip link set lo up
export DOCKER_HOST=unix://$work/docker.sock DOCKER_BUILDKIT=0 COMPOSE_DOCKER_CLI_BUILD=0
echo '{}' >"$work/daemon.json"
"${inside[@]}" dockerd --host "$DOCKER_HOST" --config-file "$work/daemon.json" --data-root "$work/data" --exec-root "$work/exec" \
  --pidfile "$work/docker.pid" --iptables=false --ip-masq=false >"$work/dockerd.log" 2>&1 &
engine=$!
for _ in $(seq 120); do
  docker info >/dev/null 2>&1 && break
  sleep 0.5
done
docker info >/dev/null || { tail -20 "$work/dockerd.log" >&2; exit 1; }

test/compose/stand-ins.sh "$work/images"
export NATS_IMAGE=stand-in/nats CLICKHOUSE_IMAGE=stand-in/clickhouse GO_IMAGE=stand-in/go BASE_IMAGE=stand-in/base
"${inside[@]}" "$work/compose.test" -test.v -test.timeout 20m
