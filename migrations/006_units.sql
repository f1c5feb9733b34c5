-- A row has a unit if a rule or its format gives one. It has the number as it was sent if its value was converted.
-- The other columns have all else that filtering its reading again needs.
ALTER TABLE readings {{.OnCluster}}
    ADD COLUMN IF NOT EXISTS unit LowCardinality(String) DEFAULT '',
    ADD COLUMN IF NOT EXISTS raw Nullable(Float64) DEFAULT NULL CODEC(ZSTD(1)),
    ADD COLUMN IF NOT EXISTS own_variance Nullable(Float64) DEFAULT NULL CODEC(ZSTD(1)),
    ADD COLUMN IF NOT EXISTS switch Bool DEFAULT false CODEC(ZSTD(1)),
    ADD COLUMN IF NOT EXISTS clock String ALIAS if(ts = received, 'broker', 'device');

-- The view `latest` gets a projection that has both. The server builds it for the stored rows in the background.
{{- define "last with unit"}}
            argMaxIf((ts, value, predicted, estimate, variance, gain, status, received, CAST(unit, 'String'), raw), (received, seq, idx), status NOT IN ('late', 'duplicate')) AS last
{{- end}}
ALTER TABLE readings {{.OnCluster}}
    ADD PROJECTION IF NOT EXISTS last_per_series (SELECT sensor, field, pipeline, {{template "last with unit"}} GROUP BY sensor, field, pipeline);

ALTER TABLE readings {{.OnCluster}} DROP PROJECTION IF EXISTS per_series SETTINGS alter_sync = 0;

ALTER TABLE readings {{.OnCluster}} MATERIALIZE PROJECTION last_per_series SETTINGS mutations_sync = 0;

CREATE OR REPLACE VIEW latest {{.OnCluster}} AS
SELECT pipeline, sensor, field, last.1 AS ts, last.2 AS value, last.3 AS predicted, last.4 AS estimate, last.5 AS variance,
    last.6 AS gain, last.7 AS status, last.8 AS received, last.9 AS unit, last.10 AS raw
FROM (SELECT sensor, field, pipeline, {{template "last with unit"}} FROM readings GROUP BY sensor, field, pipeline);
