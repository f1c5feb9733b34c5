# A series that no rule matches is filtered by `auto`. See docs/reference.md.
# `docker compose kill -s HUP worker` reloads this file.
rules: []
