package web

import (
	"strings"

	"fleetfilter/internal/record"
)

// fix is one observation of a track.
type fix struct {
	TS        float64       `json:"ts"`
	Lat       record.Number `json:"lat"`
	Lon       record.Number `json:"lon"`
	RawLat    record.Number `json:"raw_lat"`
	RawLon    record.Number `json:"raw_lon"`
	IsOutlier bool          `json:"outlier"`
}

// path gives a track's fixes, with its estimates. The field is that of its latitude. Of many, it keeps an even share.
func (s *Server) path(r *request) (any, error) {
	span := r.span()
	prefix, isLatitude := strings.CutSuffix(span.Field, "lat")
	if !isLatitude && r.err == nil {
		r.err = badRequest("field must be the latitude of a track, such as gps.lat")
	}
	tables, err := r.tables()
	if err != nil {
		return nil, err
	}
	found, err := tables.Fixes(r.Context(), span.inNanoseconds(), prefix+"lon", maxPoints)
	fixes := []fix{}
	for _, f := range found {
		fixes = append(fixes, fix{
			TS: f.TS, Lat: record.Number(f.Lat), Lon: record.Number(f.Lon),
			RawLat: record.Number(f.RawLat), RawLon: record.Number(f.RawLon), IsOutlier: f.IsOutlier,
		})
	}
	return map[string]any{"fixes": fixes}, err
}
