-- One row per event: each change of what is firing for a series.
CREATE TABLE IF NOT EXISTS events {{.OnCluster}}
(
    sensor     String CODEC(ZSTD(1)),
    field      LowCardinality(String),
    kind       LowCardinality(String),
    state      Enum8('resolved' = 0, 'firing' = 1),
    ts         DateTime64(9, 'UTC') CODEC(Delta, ZSTD(1)),
    value      Nullable(Float64) CODEC(ZSTD(1)),
    estimate   Nullable(Float64) CODEC(ZSTD(1)),
    detail     String CODEC(ZSTD(1)),
    seq        UInt64 CODEC(Delta, ZSTD(1)),
    idx        UInt32 CODEC(ZSTD(1)),
    received   DateTime64(9, 'UTC') CODEC(Delta, ZSTD(1)),
    pipeline   LowCardinality(String),
    out_stream UInt64 CODEC(ZSTD(1)),
    out_seq    UInt64 CODEC(Delta, ZSTD(1)),
    INDEX by_out_seq out_seq TYPE minmax GRANULARITY 1
)
ENGINE = {{.Engine "events"}}
PARTITION BY toYYYYMM(received)
ORDER BY (sensor, field, kind, received)
SETTINGS {{.Deduplication}};

-- The events that have fired and not been resolved. A device's clock may jump, so the input's order decides.
CREATE VIEW IF NOT EXISTS events_active {{.OnCluster}} AS
SELECT pipeline, sensor, field, kind, last.1 AS state, last.2 AS ts, last.3 AS value, last.4 AS estimate,
    last.5 AS detail, last.6 AS seq, last.7 AS idx, last.8 AS received
FROM (
    SELECT pipeline, sensor, field, kind,
        argMax((state, ts, value, estimate, detail, seq, idx, received), (received, seq, idx)) AS last
    FROM events GROUP BY pipeline, sensor, field, kind
)
WHERE last.1 = 'firing';
