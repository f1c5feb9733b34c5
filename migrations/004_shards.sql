-- Each shard's sink stores and searches only its own rows. A pipeline that has always had one shard leaves both at 0.
-- The generation is the broker's time, in Unix nanoseconds, at which the row's number of shards took over.
{{- define "shard"}}
    ADD COLUMN IF NOT EXISTS shard UInt16 DEFAULT 0 CODEC(ZSTD(1)),
    ADD COLUMN IF NOT EXISTS generation Int64 DEFAULT 0 CODEC(ZSTD(1))
{{- end}}
ALTER TABLE readings {{.OnCluster}}{{template "shard"}};

ALTER TABLE rejected {{.OnCluster}}{{template "shard"}};

ALTER TABLE events {{.OnCluster}}{{template "shard"}};

-- New streams take in messages while the old ones are still at work, and those are filtered only afterwards.
-- So an event counts as no older than its generation.
{{- define "turn"}}greatest(toUnixTimestamp64Nano(received), generation){{end}}
CREATE VIEW IF NOT EXISTS events_active {{.OnCluster}} AS
SELECT pipeline, sensor, field, kind, last.1 AS state, last.2 AS ts, last.3 AS value, last.4 AS estimate,
    last.5 AS detail, last.6 AS seq, last.7 AS idx, last.8 AS received
FROM (
    SELECT pipeline, sensor, field, kind,
        argMax((state, ts, value, estimate, detail, seq, idx, received), ({{template "turn"}}, received, seq, idx)) AS last
    FROM events GROUP BY pipeline, sensor, field, kind
)
WHERE last.1 = 'firing';
