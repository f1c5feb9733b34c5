# The .deb. build.sh runs nfpm in a folder that has the full archive's files in archive/.
name: fleetfilter
arch: amd64
version: ${DEB_VERSION}
version_schema: none
section: net
maintainer: fleetfilter
description: |
  Stream processor that turns noisy sensor readings into estimates
  It keeps a self-tuning Kalman filter per series, and stores each result
  once in NATS and once in ClickHouse. Both servers are built in.
depends: [libc6]
recommends: [ca-certificates]
deb:
  compression: zstd
scripts:
  postinstall: scripts/postinst
  preremove: scripts/prerm
contents:
  - {src: archive/processor, dst: /usr/bin/processor}
  - {src: archive/libchdb.so, dst: /usr/lib/fleetfilter/libchdb.so, file_info: {mode: 0644}}
  - {src: fleetfilter.service, dst: /lib/systemd/system/fleetfilter.service}
  - {src: fleetfilter.env, dst: /etc/fleetfilter.env, type: config|noreplace, file_info: {mode: 0600}}
  - {src: doc, dst: /usr/share/doc/fleetfilter, type: tree}
  - {src: archive/examples, dst: /usr/share/fleetfilter/examples, type: tree}
  - {src: ../../fleetfilter/examples, dst: /usr/share/doc/fleetfilter/examples, type: symlink}
  - {src: archive/completions/processor.bash, dst: /usr/share/bash-completion/completions/processor}
  - {src: archive/completions/processor.zsh, dst: /usr/share/zsh/vendor-completions/_processor}
  - {src: archive/completions/processor.fish, dst: /usr/share/fish/vendor_completions.d/processor.fish}
