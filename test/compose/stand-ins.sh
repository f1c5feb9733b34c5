#!/usr/bin/env bash
# Makes images that stand in for the official ones where no registry can be reached.
set -euo pipefail
work=$1

# root NAME starts a file system with a shell and wget.
root() {
  mkdir -p "$work/$1"/{bin,tmp,etc}
  chmod 1777 "$work/$1/tmp"
  cp "$(command -v busybox)" "$work/$1/bin/"
  for tool in sh wget sleep cp; do ln -s busybox "$work/$1/bin/$tool"; done
}

# import NAME [OPTION...] turns it into an image.
import() {
  tar -C "$work/$1" -c . | docker import -c 'ENV PATH=/bin:/usr/local/bin' "${@:2}" - "stand-in/$1" >/dev/null
}

root base
import base

root nats
go build -o "$work/nats/bin/nats-server" github.com/nats-io/nats-server/v2
import nats

# The build stage cannot fetch modules, so its `go` hands over what the same command builds here.
root go
mkdir -p "$work/go/etc/ssl/certs"
touch "$work/go/etc/ssl/certs/ca-certificates.crt"
sh -c "$(sed -n "s|^RUN \(.*\)-o /processor|\1-o $work/go/prebuilt|p" Dockerfile)"
printf '#!/bin/sh\ncp /prebuilt /processor\n' >"$work/go/bin/go"
chmod +x "$work/go/bin/go"
import go

# ClickHouse is the built-in engine, told of its user as the official image is.
root clickhouse
go build -o "$work/clickhouse/bin/processor" ./cmd/processor
engine=$(go run ./test/compose/engine)
ln "$engine" "$work/clickhouse/libchdb.so" 2>/dev/null || cp "$engine" "$work/clickhouse/libchdb.so"
ldd "$engine" "$work/clickhouse/bin/processor" | grep -o '[[:space:]]/[^ ]*' | sort -u | xargs cp --parents -L -t "$work/clickhouse"
cat >"$work/clickhouse/bin/start" <<'SCRIPT'
#!/bin/sh
cd /var/lib/clickhouse
common='<networks><ip>::/0</ip></networks><profile>default</profile><quota>default</quota>'
echo "<clickhouse><users_config>$PWD/users.xml</users_config><default_database>$CLICKHOUSE_DB</default_database></clickhouse>" >config.xml
echo "<clickhouse><profiles><default/></profiles><quotas><default/></quotas><users><default><password/>$common</default>
  <$CLICKHOUSE_USER><password>$CLICKHOUSE_PASSWORD</password>$common</$CLICKHOUSE_USER></users></clickhouse>" >users.xml
sleep 3600 | processor clickhouse-child /libchdb.so "$PWD" 0.0.0.0 9000 8123
SCRIPT
chmod +x "$work/clickhouse/bin/start"
import clickhouse -c 'CMD ["/bin/start"]'
