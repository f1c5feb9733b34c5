package web

import (
	"mime"
	"net/http"
	"time"

	"fleetfilter/internal/query"
	"fleetfilter/internal/record"
	"fleetfilter/internal/resultcsv"
)

// maxDownload is the most rows of a file.
const maxDownload = query.MaxRows

func (s *Server) download(w http.ResponseWriter, r *request) error {
	return limited(r, s.queries, queryTime, func() error {
		results, err := r.results(maxDownload + 1)
		if err != nil {
			return err
		}
		if len(results) > maxDownload {
			return badRequest("the range holds more than %d readings; "+
				"choose a shorter one, or use `processor sql --format csv`", maxDownload)
		}
		name := record.SeriesName(r.param("sensor"), r.param("field")) + ".csv"
		w.Header().Set("Content-Type", "text/csv; charset=utf-8")
		w.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": name}))
		_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(5 * time.Minute))
		out := resultcsv.NewWriter(w, r.worker.Rules().HasUnits())
		for i := range results {
			if err := out.Write(&results[i]); err != nil {
				break // The client has gone, so there is nobody to tell.
			}
		}
		_ = out.Flush() // It fails only if the client has gone.
		return nil
	})
}
