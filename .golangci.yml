version: "2"
linters:
  enable: [bodyclose, copyloopvar, misspell, nolintlint, revive, unconvert, usestdlibvars, wastedassign]
  settings:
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
formatters:
  enable: [gofmt]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
