-- A gap lies between two readings that have values. Every series that fits the pattern is looked at, so one that was
-- silent throughout has a gap too. Readings farther than a pause from the range cannot change the answer.
-- Times are in seconds from the start.
CREATE VIEW IF NOT EXISTS gaps {{.OnCluster}} AS
SELECT pipeline, sensor, field, {{template "time" "begin"}} AS since, {{template "time" "finish"}} AS until,
    finish - begin AS seconds
FROM (
    SELECT pipeline, sensor, field, greatest(previous, 0) AS begin, least(next, {{template "span"}}, present) AS finish
    FROM (
        SELECT pipeline, sensor, field, arraySort(groupArray(t)) AS times, {{template "seconds" "now64(9)"}} AS present
        FROM (
            SELECT pipeline, sensor, field, -inf AS t
            FROM readings WHERE {{template "matches"}} GROUP BY sensor, field, pipeline
            UNION ALL
            SELECT pipeline, sensor, field, -inf AS t
            FROM recomputed_series WHERE {{template "matches"}} AND {{template "complete"}}
            UNION ALL
            SELECT pipeline, sensor, field, {{template "seconds" "ts"}} AS t
            FROM history
            WHERE (sensor, field) IN ({{template "series"}})
                AND ts >= {{template "start"}} - toIntervalSecond(ceil({pause:Float64}))
                AND ts <= {{template "stop"}} + toIntervalSecond(ceil({pause:Float64}))
                AND status != 'missing' AND (value IS NOT NULL OR idx >= 8388608)
        )
        GROUP BY pipeline, sensor, field
    )
    ARRAY JOIN times AS previous, arrayPushBack(arrayPopFront(times), present) AS next
    WHERE next - previous > {pause:Float64}
)
WHERE finish > begin
ORDER BY pipeline, sensor, field, since;
