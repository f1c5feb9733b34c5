-- The last event of each series and kind, so that events_active need not read all history.
-- A row may be written any number of times, since the one that came last in the input wins.
--
-- A crash can leave a materialized view out of step with its table. So the sink writes a range's events here itself
-- after any doubt, and what ClickHouse has confirmed is synced.
{{- define "event"}}pipeline, sensor, field, kind, state, ts, value, estimate, detail, seq, idx, received{{end}}
CREATE TABLE IF NOT EXISTS events_last {{.OnCluster}}
(
    pipeline   LowCardinality(String),
    sensor     String CODEC(ZSTD(1)),
    field      LowCardinality(String),
    kind       LowCardinality(String),
    state      Enum8('resolved' = 0, 'firing' = 1),
    ts         DateTime64(9, 'UTC') CODEC(ZSTD(1)),
    value      Nullable(Float64) CODEC(ZSTD(1)),
    estimate   Nullable(Float64) CODEC(ZSTD(1)),
    detail     String CODEC(ZSTD(1)),
    seq        UInt64 CODEC(ZSTD(1)),
    idx        UInt32 CODEC(ZSTD(1)),
    received   DateTime64(9, 'UTC') CODEC(ZSTD(1)),
    out_stream UInt64 CODEC(ZSTD(1)),
    out_seq    UInt64 CODEC(ZSTD(1)),
    shard      UInt16 CODEC(ZSTD(1)),
    generation Int64 CODEC(ZSTD(1)),
    place      UInt256 MATERIALIZED bitShiftLeft(toUInt256({{template "turn"}}), 160)
                   + bitShiftLeft(toUInt256(toUnixTimestamp64Nano(received)), 96)
                   + bitShiftLeft(toUInt256(seq), 32) + idx CODEC(ZSTD(1)),
    INDEX by_state state TYPE minmax GRANULARITY 1
)
ENGINE = {{.ReplacingEngine "events_last" "place"}}
ORDER BY (pipeline, sensor, field, kind)
SETTINGS index_granularity = 1024, min_age_to_force_merge_seconds = 600, replicated_deduplication_window = 0,
    fsync_after_insert = 1, fsync_part_directory = 1, min_rows_to_fsync_after_merge = 1;

CREATE MATERIALIZED VIEW IF NOT EXISTS events_to_last {{.OnCluster}} TO events_last AS
SELECT {{template "event"}}, out_stream, out_seq, shard, generation FROM events;

INSERT INTO events_last ({{template "event"}}, out_stream, out_seq, shard, generation)
SELECT {{template "event"}}, out_stream, out_seq, shard, generation FROM events;

-- The inner query skips the stretches in which nothing has fired, and the outer one drops what was resolved since.
-- The view has its maker's rights, so that grants from before events_last still do.
CREATE OR REPLACE VIEW events_active {{.OnCluster}} DEFINER = CURRENT_USER SQL SECURITY DEFINER AS
SELECT {{template "event"}} FROM events_last FINAL
WHERE state = 'firing'
    AND (pipeline, sensor, field, kind) IN (SELECT pipeline, sensor, field, kind FROM events_last WHERE state = 'firing')
SETTINGS use_skip_indexes_if_final = 0, use_index_for_in_with_subqueries_max_values = 10000;
