-- One row per result. The order serves the usual query, one series over a time
-- range. Partitions go by the broker's time, which no device clock can scatter.
--
-- The rollups are projections. They are written and merged inside each part, so
-- no crash or retry can set them apart from the rows.
{{- define "sums"}}
        SELECT sensor, field, pipeline, {{.}}(ts) AS bucket, {{template "aggregates"}}
        GROUP BY sensor, field, pipeline, bucket
{{- end}}
{{- define "aggregates"}}
            count() AS n, countIf(status = 'outlier') AS n_outlier, countIf(status = 'missing') AS n_missing,
            minIf(value, {{template "raw"}}) AS v_min, avgIf(value, {{template "raw"}}) AS v_mean, maxIf(value, {{template "raw"}}) AS v_max,
            minIf(estimate, {{template "live"}}) AS e_min, avgIf(estimate, {{template "live"}}) AS e_mean, maxIf(estimate, {{template "live"}}) AS e_max,
            max(wrap) AS period
{{- end}}
{{- define "last"}}
            argMaxIf((ts, value, predicted, estimate, variance, gain, status, received), (received, seq, idx), status NOT IN ('late', 'duplicate')) AS last
{{- end}}
{{- define "raw"}}status NOT IN ('missing', 'duplicate'){{end}}
{{- define "live"}}status IN ('ok', 'reset', 'outlier'){{end}}
CREATE TABLE IF NOT EXISTS readings {{.OnCluster}}
(
    sensor     String CODEC(ZSTD(1)),
    field      LowCardinality(String),
    ts         DateTime64(9, 'UTC') CODEC(Delta, ZSTD(1)),
    value      Nullable(Float64) CODEC(ZSTD(1)),
    predicted  Nullable(Float64) CODEC(FPC, ZSTD(1)),
    estimate   Nullable(Float64) CODEC(FPC, ZSTD(1)),
    variance   Nullable(Float64) CODEC(FPC, ZSTD(1)),
    gain       Nullable(Float64) CODEC(FPC, ZSTD(1)),
    status     Enum8('ok' = 0, 'outlier' = 1, 'reset' = 2, 'late' = 3, 'duplicate' = 4, 'missing' = 5) CODEC(ZSTD(1)),
    seq        UInt64 CODEC(Delta, ZSTD(1)),
    idx        UInt32 CODEC(ZSTD(1)),
    received   DateTime64(9, 'UTC') CODEC(Delta, ZSTD(1)),
    wrap       Float64 CODEC(ZSTD(1)),
    pipeline   LowCardinality(String),
    out_stream UInt64 CODEC(ZSTD(1)),
    out_seq    UInt64 CODEC(Delta, ZSTD(1)),
    INDEX by_out_seq out_seq TYPE minmax GRANULARITY 1,
    PROJECTION per_minute ({{template "sums" "toStartOfMinute"}}),
    PROJECTION per_hour ({{template "sums" "toStartOfHour"}}),
    PROJECTION per_series (SELECT sensor, field, pipeline, {{template "last"}} GROUP BY sensor, field, pipeline)
)
ENGINE = {{.Engine "readings"}}
PARTITION BY toYYYYMM(received)
ORDER BY (sensor, field, ts)
SETTINGS {{.Deduplication}}, lightweight_mutation_projection_mode = 'rebuild';

CREATE TABLE IF NOT EXISTS rejected {{.OnCluster}}
(
    sensor     String CODEC(ZSTD(1)),
    reason     String CODEC(ZSTD(1)),
    payload    String CODEC(ZSTD(1)),
    size       UInt64 CODEC(ZSTD(1)),
    seq        UInt64 CODEC(Delta, ZSTD(1)),
    idx        UInt32 CODEC(ZSTD(1)),
    received   DateTime64(9, 'UTC') CODEC(Delta, ZSTD(1)),
    status     String ALIAS 'rejected',
    pipeline   LowCardinality(String),
    out_stream UInt64 CODEC(ZSTD(1)),
    out_seq    UInt64 CODEC(Delta, ZSTD(1)),
    INDEX by_out_seq out_seq TYPE minmax GRANULARITY 1
)
ENGINE = {{.Engine "rejected"}}
PARTITION BY toYYYYMM(received)
ORDER BY (sensor, received)
SETTINGS {{.Deduplication}};
