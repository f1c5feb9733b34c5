-- A run of `processor recompute` stores its results, then its series, and last its own row, which makes it count.
-- Each run is a partition of these three tables, so it can be dropped at once.
CREATE TABLE IF NOT EXISTS recomputed {{.OnCluster}}
(
    sensor       String CODEC(ZSTD(1)),
    field        LowCardinality(String),
    ts           DateTime64(9, 'UTC') CODEC(Delta, ZSTD(1)),
    value        Nullable(Float64) CODEC(ZSTD(1)),
    predicted    Nullable(Float64) CODEC(FPC, ZSTD(1)),
    estimate     Nullable(Float64) CODEC(FPC, ZSTD(1)),
    variance     Nullable(Float64) CODEC(FPC, ZSTD(1)),
    gain         Nullable(Float64) CODEC(FPC, ZSTD(1)),
    status       Enum8('ok' = 0, 'outlier' = 1, 'reset' = 2, 'late' = 3, 'duplicate' = 4, 'missing' = 5) CODEC(ZSTD(1)),
    wrap         Float64 CODEC(ZSTD(1)),
    unit         LowCardinality(String),
    raw          Nullable(Float64) CODEC(ZSTD(1)),
    own_variance Nullable(Float64) CODEC(ZSTD(1)),
    switch       Bool CODEC(ZSTD(1)),
    shard        UInt16 CODEC(ZSTD(1)),
    seq          UInt64 CODEC(Delta, ZSTD(1)),
    idx          UInt32 CODEC(ZSTD(1)),
    received     DateTime64(9, 'UTC') CODEC(Delta, ZSTD(1)),
    pipeline     LowCardinality(String),
    run          UInt64 CODEC(ZSTD(1)),
    written      DateTime DEFAULT now() CODEC(ZSTD(1)),
    INDEX by_ts ts TYPE minmax GRANULARITY 1
)
ENGINE = {{.Engine "recomputed"}}
PARTITION BY (pipeline, run)
ORDER BY (sensor, field, ts);

-- A run replaces a series' rows whose times are from since to until, and which were received no later than read_until.
CREATE TABLE IF NOT EXISTS recomputed_series {{.OnCluster}}
(
    sensor     String CODEC(ZSTD(1)),
    field      LowCardinality(String),
    since      DateTime64(9, 'UTC') CODEC(ZSTD(1)),
    until      DateTime64(9, 'UTC') CODEC(ZSTD(1)),
    read_until DateTime64(9, 'UTC') CODEC(ZSTD(1)),
    pipeline   LowCardinality(String),
    run        UInt64 CODEC(ZSTD(1))
)
ENGINE = {{.Engine "recomputed_series"}}
PARTITION BY (pipeline, run)
ORDER BY (sensor, field);

CREATE TABLE IF NOT EXISTS recomputations {{.OnCluster}}
(
    pipeline LowCardinality(String),
    run      UInt64,
    pattern  String,
    since    DateTime64(9, 'UTC'),
    until    DateTime64(9, 'UTC'),
    rules    String,
    smooth   Bool,
    series   UInt64,
    results  UInt64,
    finished DateTime('UTC') DEFAULT now()
)
ENGINE = {{.Engine "recomputations"}}
PARTITION BY (pipeline, run)
ORDER BY run;

-- The primary key cannot rule out a granule in which one series ends and the next begins, whatever month it is of.
ALTER TABLE readings {{.OnCluster}} ADD INDEX IF NOT EXISTS by_ts ts TYPE minmax GRANULARITY 1;

{{define "result"}}pipeline, sensor, field, ts, value, predicted, estimate, variance, gain, status, wrap, unit, raw,
        own_variance, switch, shard, seq, idx, received
{{- end}}
{{- define "complete"}}(pipeline, run) IN (SELECT pipeline, run FROM recomputations){{end -}}
CREATE VIEW IF NOT EXISTS history {{.OnCluster}} AS
SELECT {{template "result"}}, run
FROM (
    SELECT {{template "result"}}, toUInt64(0) AS run
    FROM readings
    UNION ALL
    SELECT {{template "result"}}, run
    FROM recomputed WHERE {{template "complete"}}
) AS known
LEFT JOIN (
    SELECT pipeline, sensor, field, groupArray((run, since, until, read_until)) AS covers
    FROM recomputed_series WHERE {{template "complete"}} GROUP BY pipeline, sensor, field
) AS covered USING (pipeline, sensor, field)
WHERE NOT arrayExists(cover -> cover.1 > run AND ts >= cover.2 AND ts <= cover.3 AND received <= cover.4, covers);

-- The other two views take a pattern, and a range of times. These parts of them find the series and their rows.
{{- define "start"}}{start:DateTime64(9, 'UTC')}{{end}}
{{- define "stop"}}{stop:DateTime64(9, 'UTC')}{{end}}
{{- define "literal"}}splitByRegexp('[*>]', {match:String})[1]{{end}}
{{- define "regexp"}}concat('(?s)^', replaceRegexpOne(replaceRegexpAll(replaceRegexpAll(regexpQuoteMeta({match:String}),
        '(^|\\\\\\.)\\\\\\*(\\\\\\.|$)', '\\1[^.]*\\2'), '(^|\\\\\\.)\\\\\\*(\\\\\\.|$)', '\\1[^.]*\\2'), '(^|\\\\\\.)>$', '\\1.*'), '$')
{{- end}}
-- The sensor begins with the pattern's first words, or is some of them. That lets the primary key do most of the work.
{{- define "matches"}}(startsWith(sensor, {{template "literal"}}) OR sensor IN (
        SELECT arrayStringConcat(arraySlice(words, 1, arrayJoin(arrayEnumerate(words))), '.')
        FROM (SELECT splitByChar('.', {{template "literal"}}) AS words)))
    AND match(if(field = '', sensor, concat(sensor, '.', field)), {{template "regexp"}})
{{- end}}
-- The hourly rollup tells how far before the range the last three readings lie that can reach into it,
-- and how far after it the next. The times are in seconds.
{{- define "reach"}}(
    SELECT (least(min(earliest), toInt64({{template "start"}}) - 3600), greatest(max(latest), toInt64({{template "stop"}}) + 3600))
    FROM (
        SELECT arraySlice(arraySort(groupArrayIf(toInt64(bucket), bucket < {{template "start"}})), -4) AS before,
            toInt64({{template "start"}}) - before[-1] <= 3600 + 10 * (before[-1] - before[1] + 3600)
                OR min(v_min) >= 0 AND max(v_max) <= 1 AS canReach,
            if(notEmpty(before) AND ifNull(canReach, 1), before[1], NULL) AS earliest,
            minIfOrNull(toInt64(bucket), bucket >= {{template "stop"}}) + 3600 AS latest
        FROM (
            SELECT sensor, field, pipeline, toStartOfHour(ts) AS bucket, {{template "aggregates"}}
            FROM readings
            WHERE {{template "matches"}} AND bucket >= {{template "start"}} - INTERVAL 31 DAY AND bucket <= {{template "stop"}} + INTERVAL 1 DAY
            GROUP BY sensor, field, pipeline, bucket
        )
        GROUP BY sensor, field, pipeline
    )
)
{{- end}}

{{- define "series"}}
    SELECT sensor, field FROM readings WHERE {{template "matches"}} GROUP BY sensor, field, pipeline
    UNION ALL SELECT sensor, field FROM recomputed_series WHERE {{template "matches"}}
{{- end}}
{{- define "seconds"}}(toUnixTimestamp64Nano({{.}}) - toUnixTimestamp64Nano({{template "start"}})) / 1e9{{end}}
{{- define "time"}}fromUnixTimestamp64Nano(toUnixTimestamp64Nano({{template "start"}}) + 1000 * toInt64(round({{.}} * 1e6)), 'UTC'){{end}}
{{- define "span"}}((toUnixTimestamp64Nano({{template "stop"}}) - toUnixTimestamp64Nano({{template "start"}})) / 1e9){{end}}
-- This gives each series its results as arrays, with times in seconds from the start. An estimate holds from its begin
-- to its end, which are within the range. It is NaN for a reading that is missing.
{{- define "held"}}
SELECT pipeline, sensor, field, period, times, estimates, counts,
    arrayMap(t -> greatest(t, 0), times) AS begins,
    arrayMap((t, next, isSwitch) -> least(next, if(isSwitch OR empty(pauses), inf, t + 10 * usual), {{template "span"}}),
        times, arrayPushBack(arrayPopFront(times), {{template "seconds" "now64(9)"}}), switches) AS ends
FROM (
    SELECT pipeline, sensor, field, period, points.1 AS times, points.5 AS estimates, points.6 AS counts, points.7 AS switches,
        arrayFilter(pause -> pause > 0, arrayDifference(arrayFilter(t -> t < {{template "span"}},
            arraySlice(times, greatest(1, toInt64(arrayCount(t -> t < 0, times)) - 2))))) AS pauses,
        arrayReduce('medianExact', pauses) AS usual
    FROM (
        SELECT pipeline, sensor, field, max(wrap) AS period,
            arraySort(groupArray(({{template "seconds" "ts"}}, status != 'late', received, idx,
                if(status = 'missing' OR idx < 8388608 AND value IS NULL, nan, ifNull(estimate, nan)),
                if(status IN ('missing', 'outlier'), nan, ifNull(if(idx < 8388608, value, estimate), nan)), switch))) AS points
        FROM (
            WITH {{template "reach"}} AS reach
            SELECT * FROM history
            WHERE (sensor, field) IN ({{template "series"}})
                AND ts >= toDateTime64(reach.1, 9, 'UTC') AND ts < toDateTime64(reach.2, 9, 'UTC')
        )
        WHERE status != 'duplicate'
        GROUP BY pipeline, sensor, field
    )
)
{{- end}}
-- A counter's glitch is a value, however often it is repeated, that does not lie between its neighbours while they rise.
{{- define "without glitches"}}
SELECT * EXCEPT (counted, values, isSound), arrayFilter((t, keep) -> keep, counted, isSound) AS counted_next, arrayFilter((v, keep) -> keep, values, isSound) AS values_next
FROM (
    SELECT *, arrayMap((v, before, after) -> NOT (after >= before AND (v < before OR v > after)), values,
        arrayFill((before, v) -> before != v, arrayPushFront(arrayPopBack(values), nan), values),
        arrayReverseFill((after, v) -> after != v, arrayPushBack(arrayPopFront(values), nan), values)) AS isSound
    FROM ({{template "counted"}})
)
{{- end}}
{{- define "counted"}}
SELECT * EXCEPT (counts, times), arrayFilter((t, v) -> NOT isNaN(v), times, counts) AS counted, arrayFilter(v -> NOT isNaN(v), counts) AS values
FROM ({{template "held"}})
{{- end}}
CREATE VIEW IF NOT EXISTS grid {{.OnCluster}} AS
SELECT pipeline, sensor, field, {{template "time" "place * {step:Float64}"}} AS bucket,
    multiIf(seconds = 0, NULL, period = 0, total / seconds,
        (atan2(sines, cosines) / (2 * pi()) - floor(atan2(sines, cosines) / (2 * pi()))) * period) AS mean,
    lowest AS min, highest AS max, latest AS last, if(seconds = 0 AND rise = 0, NULL, rise) AS increase,
    seconds / least({step:Float64}, {{template "span"}} - place * {step:Float64}) AS coverage
FROM (
    SELECT pipeline, sensor, field, place, any(wrap) AS period,
        sumIf(weight, isHeld) AS seconds, sumIf(piece.3 * weight, isHeld) AS total,
        sumIf(sin(2 * pi() * piece.3 / wrap) * weight, isHeld AND wrap != 0) AS sines,
        sumIf(cos(2 * pi() * piece.3 / wrap) * weight, isHeld AND wrap != 0) AS cosines,
        minIfOrNull(piece.3, isHeld) AS lowest, maxIfOrNull(piece.3, isHeld) AS highest,
        argMaxIfOrNull(piece.3, piece.1, isHeld) AS latest, sum(piece.4 * weight) AS rise
    FROM (
        SELECT pipeline, sensor, field, period AS wrap, piece, NOT isNaN(piece.3) AS isHeld,
            arrayJoin(range(toUInt32(floor(piece.1 / {step:Float64})), toUInt32(ceil(piece.2 / {step:Float64})))) AS place,
            least(piece.2, (place + 1) * {step:Float64}) - greatest(piece.1, place * {step:Float64}) AS weight
        FROM (
            -- A piece is a begin, an end, an estimate and a counter's rise for each second. The last only makes each step a row.
            SELECT pipeline, sensor, field, period, arrayFilter(piece -> piece.2 > piece.1 AND (NOT isNaN(piece.3) OR piece.4 > 0), arrayConcat(
                arrayMap((begin, finish, estimate) -> (begin, finish, estimate, 0.), begins, ends, estimates),
                arrayMap((t, before, v, was) -> (greatest(before, 0), least(t, {{template "span"}}), nan,
                        multiIf(v >= was, v - was, v <= was / 2, greatest(v, 0), 0) / (t - before)),
                    arrayPopFront(counted_next), arrayMap((before, t) -> least(before, t - 1e-6), arrayPopBack(counted_next), arrayPopFront(counted_next)),
                    arrayPopFront(values_next), arrayPopBack(values_next)))) AS pieces
            FROM ({{template "without glitches"}})
        )
        ARRAY JOIN if(empty(pieces), pieces, arrayPushBack(pieces, (0., {{template "span"}}, nan, 0.))) AS piece
    )
    GROUP BY pipeline, sensor, field, place
)
ORDER BY pipeline, sensor, field, bucket;

-- A piece is a begin, an end, an estimate, and 1 if that is above the limits, -1 if it is below, or else 0.
CREATE VIEW IF NOT EXISTS excursions {{.OnCluster}} AS
SELECT pipeline, sensor, field, {{template "time" "stretch[1].1"}} AS since, {{template "time" "stretch[-1].2"}} AS until,
    stretch[-1].2 - stretch[1].1 AS seconds, if(stretch[1].4 > 0, arrayMax(stretch.3), arrayMin(stretch.3)) AS peak
FROM (
    SELECT pipeline, sensor, field, arrayFilter(piece -> piece.2 > piece.1 AND piece.4 != 0,
        arrayMap((begin, finish, estimate) -> (begin, finish, estimate, multiIf(
            estimate > ifNull({above:Nullable(Float64)}, inf), 1, estimate < ifNull({below:Nullable(Float64)}, -inf), -1, 0)),
        begins, ends, estimates)) AS pieces
    FROM ({{template "held"}})
)
ARRAY JOIN arraySplit((piece, lastEnd, lastSide) -> piece.1 != lastEnd OR piece.4 != lastSide, pieces,
    arrayShiftRight(pieces.2, 1), arrayShiftRight(pieces.4, 1)) AS stretch
ORDER BY pipeline, sensor, field, since;
