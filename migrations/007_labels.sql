-- Each `processor labels` stores a whole new copy of its pipeline's labels. A last row with no sensor completes it.
CREATE TABLE IF NOT EXISTS sensor_labels {{.OnCluster}}
(
    pipeline LowCardinality(String),
    copy     UInt64,
    sensor   String CODEC(ZSTD(1)),
    labels   Map(String, String) CODEC(ZSTD(1)),
    digest   String CODEC(ZSTD(1))
)
ENGINE = {{.Engine "sensor_labels"}}
PARTITION BY (pipeline, copy)
ORDER BY sensor;

CREATE VIEW IF NOT EXISTS sensors {{.OnCluster}} AS
SELECT pipeline, sensor, labels FROM sensor_labels
WHERE sensor != '' AND (pipeline, copy) IN (
    SELECT pipeline, max(copy) FROM sensor_labels WHERE sensor = '' GROUP BY pipeline
);
