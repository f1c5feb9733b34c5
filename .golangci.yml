version: "2"
linters:
  enable: [bodyclose, copyloopvar, misspell, nolintlint, revive, unconvert, usestdlibvars, wastedassign]
  settings:
    misspell:
      ignore-rules: [mosquitto]
    revive:
      rules:
        - name: exported
        - name: package-comments
        - name: context-as-argument
          arguments: [{allowTypesBefore: "*testing.T"}]
        - name: error-return
        - name: receiver-naming
        - name: unreachable-code
    staticcheck:
      dot-import-whitelist: [fleetfilter/test/testbed]
  exclusions:
    presets: [std-error-handling]
    rules:
      # The SDK prefers its newer schema, which only the newest Grafana imports.
      - {path: deploy/grafana/generate, text: "SA1019.*DashboardBuilder"}
formatters:
  enable: [gofmt]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
