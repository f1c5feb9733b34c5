#!/usr/bin/env bash
# Builds dist/. `make dist` runs it with the version and the platforms, after it has built bin/processor.
set -euo pipefail
cd "$(dirname "$0")/../.."
version=$1
shift
parts=$PWD/deploy/package

# readme KIND PLATFORM PROGRAM FOLDER prints a README whose commands work where it is installed.
readme() {
  cat "$parts/README.head.md" "$parts/README.$1.md" "$parts/README.tail.md" |
    sed -e "s|@VERSION@|$version|" -e "s|@PLATFORM@|$2|" -e "s|@PROGRAM@|$3|" -e "s|@DOCS@|$4|"
}

# gather PLATFORM FOLDER puts there all that any archive holds.
gather() {
  mkdir -p "$2/completions" "$2/examples"
  GOOS=${1%/*} GOARCH=${1#*/} go build -trimpath -ldflags "-s -X main.version=$version" -o "$2/" ./cmd/processor
  cp -R docs deploy schemas "$2"
  rm -r "$2/docs/plots" "$2/deploy/package" "$2/deploy/grafana/generate"
  cp -R examples/*.csv examples/subscriber examples/node "$2/examples"
  rm -rf "$2/examples/node/node_modules"
  for shell in bash zsh fish powershell; do
    bin/processor completion "$shell" >"$2/completions/processor.$shell"
  done
  readme plain "$1" ./processor "" >"$2/README.md"
}

# add_engine FOLDER turns the files of an archive into those of the full one.
add_engine() {
  cp "$(go run ./deploy/package/engine)" "$parts/ENGINE-NOTICE.txt" "$parts/Apache-2.0.txt" "$1"
  readme full linux/amd64 ./processor "" >"$1/README.md"
}

# build_deb FOLDER takes the files of the full archive away.
build_deb() {
  local work=dist/deb deb_version=${version#v}
  # A Debian version starts with a digit, and must rise from commit to commit even with no tag.
  if [[ ! $deb_version =~ ^[0-9]+\. ]]; then
    deb_version=0~$(TZ=UTC git log -1 --format=%cd --date=format-local:%Y%m%d%H%M%S).$deb_version
  fi
  mkdir -p $work/doc
  mv "$1" $work/archive
  mv $work/archive/{docs,deploy,schemas,ENGINE-NOTICE.txt,Apache-2.0.txt} $work/doc
  rm $work/doc/deploy/fleetfilter.service # It names the program's place in an archive.
  readme full linux/amd64 processor /usr/share/fleetfilter/ >$work/doc/README.md
  sed 's|/usr/local/bin|/usr/bin|' deploy/fleetfilter.service >$work/fleetfilter.service
  echo "# The service's settings, as NAME=value. \`processor help settings\` lists them." >$work/fleetfilter.env
  cp -R "$parts/scripts" $work
  (cd $work && DEB_VERSION=${deb_version//-/+} go run github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.48.0 package \
    --config "$parts/nfpm.yaml" --packager deb --target "../fleetfilter-$version-linux-amd64.deb")
  rm -r $work
}

rm -rf dist
for platform in "$@"; do
  name=fleetfilter-$version-${platform/\//-}
  gather "$platform" "dist/$name"
  if [[ $platform == windows/* ]]; then
    (cd dist && zip -qr "$name.zip" "$name")
  else
    tar -C dist -czf "dist/$name.tar.gz" "$name"
  fi
  # The engine's checksum is pinned only for this platform, and so it is fetched only there.
  if [[ $platform == linux/amd64 && $(go env GOHOSTOS)/$(go env GOHOSTARCH) == linux/amd64 ]]; then
    mv "dist/$name" "dist/$name-full"
    add_engine "dist/$name-full"
    tar -C dist -czf "dist/$name-full.tar.gz" "$name-full"
    build_deb "dist/$name-full"
  else
    rm -r "dist/$name"
  fi
done
cd dist && shasum -a 256 fleetfilter-* >SHA256SUMS
