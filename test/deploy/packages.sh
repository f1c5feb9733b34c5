#!/usr/bin/env bash
# Tries the packages in dist/ as their READMEs say, in a copy of a bare Debian that has no network.
# Then it compares the arm64 program's results with those of amd64.
set -euo pipefail
cd "$(dirname "$0")/../.."
work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT
root=$work/root
cp -a "$1" "$root"
cp dist/*.deb "$root/tmp/package.deb"

cat >"$root/tmp/try" <<'SCRIPT'
#!/bin/bash
# Runs each block of commands of the README in $1. The demo goes on in the background, and a query may have to wait.
set -eu
while read -r command; do
  echo "\$ $command"
  if [[ $command == *" demo" ]]; then
    bash -c "exec env $command" >demo.log 2>&1 &
    demo=$!
    until grep -q "readings in" demo.log; do kill -0 $demo; sleep 1; done
  elif [[ $command == *" sql "* ]]; then
    for _ in {1..60}; do eval "$command" 2>/dev/null | grep -m 1 demo.boiler && continue 2; sleep 1; done
    cat demo.log
    exit 1
  else
    eval "$command"
  fi
done < <(sed -n '/^```sh/,/^```$/p' "$1" | grep -v '^```')
test -s boiler.png
kill $demo
wait $demo
SCRIPT
chmod +x "$root/tmp/try"

# inside COMMAND runs it in the root, in namespaces of its own whose only network is loopback.
# The root has its own few devices, so nothing in it can reach those of the host.
inside() {
  # shellcheck disable=SC2016 # The inner shell expands these.
  timeout 300 unshare --net --mount --pid --fork --kill-child sh -ec '
    ip link set lo up
    mount -t proc proc "$1/proc"
    mount -t sysfs -o ro sysfs "$1/sys"
    mount -t devpts -o newinstance,ptmxmode=666 devpts "$1/dev/pts"
    exec chroot "$1" env -i PATH=/usr/bin:/usr/sbin HOME=/nonexistent bash -ec "$2"' sh "$root" "$1"
}

as_user='setpriv --reuid=65534 --regid=65534 --clear-groups'
for archive in dist/*-linux-amd64-full.tar.gz dist/*-linux-amd64.tar.gz; do
  echo "== $archive"
  tar -C "$root/srv" -xzf "$archive"
  inside "cd /srv/$(basename "$archive" .tar.gz); chown -R 65534 .; $as_user /tmp/try README.md"
done
echo "== the .deb"
inside "dpkg -i /tmp/package.deb; mkdir -m 777 /tmp/user; cd /tmp/user
  $as_user /tmp/try /usr/share/doc/fleetfilter/README.md
  dpkg --purge fleetfilter; test ! -e /usr/lib/fleetfilter"

echo "== arm64"
tar -C "$work" -xzf dist/*-linux-arm64.tar.gz
tar -C "$work" -xzf dist/*-linux-amd64.tar.gz
ARM64=$(echo "$work"/*-arm64/processor) AMD64=$(echo "$work"/*-amd64/processor) \
  go test -C test/deploy -count=1 -tags deploy,packages -run Arm64 -v
