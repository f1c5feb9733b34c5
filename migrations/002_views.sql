-- The rollups. A view's inner query is that of a projection, which is why it is read from there.
-- The mean of angles would mislead (350 and 10 give 180), so a circular series has none.
{{- define "rollup"}}
SELECT pipeline, sensor, field, bucket, n AS count, n_outlier AS outliers, n_missing AS missing,
    v_min AS value_min, if(period = 0, v_mean, NULL) AS value_mean, v_max AS value_max,
    e_min AS estimate_min, if(period = 0, e_mean, NULL) AS estimate_mean, e_max AS estimate_max, period AS wrap
FROM (
    SELECT sensor, field, pipeline, {{.}}(ts) AS bucket, {{template "aggregates"}}
    FROM readings GROUP BY sensor, field, pipeline, bucket
)
{{- end}}
CREATE VIEW IF NOT EXISTS readings_1m {{.OnCluster}} AS {{template "rollup" "toStartOfMinute"}};

CREATE VIEW IF NOT EXISTS readings_1h {{.OnCluster}} AS {{template "rollup" "toStartOfHour"}};

-- The last result of each series that came in order.
CREATE VIEW IF NOT EXISTS latest {{.OnCluster}} AS
SELECT pipeline, sensor, field, last.1 AS ts, last.2 AS value, last.3 AS predicted, last.4 AS estimate, last.5 AS variance,
    last.6 AS gain, last.7 AS status, last.8 AS received
FROM (SELECT sensor, field, pipeline, {{template "last"}} FROM readings GROUP BY sensor, field, pipeline);

-- Each series' last result, and its last 24 whole hours and the current one.
CREATE VIEW IF NOT EXISTS fleet_health {{.OnCluster}} AS
SELECT pipeline, sensor, field, ts, value, estimate, sqrt(variance) AS error,
    dateDiff('second', received, now()) AS silent_seconds, dateDiff('second', received, ts) AS clock_offset_seconds,
    readings_24h, outliers_24h, missing_24h, readings_24h - missing_24h >= 30 AND ifNull(spread = 0, 0) AS stuck
FROM latest
LEFT JOIN (
    SELECT pipeline, sensor, field, sum(count) AS readings_24h, sum(outliers) AS outliers_24h, sum(missing) AS missing_24h,
        max(value_max) - min(value_min) AS spread
    FROM readings_1h WHERE bucket >= toStartOfHour(now('UTC') - INTERVAL 24 HOUR) GROUP BY pipeline, sensor, field
) AS day USING (pipeline, sensor, field);
