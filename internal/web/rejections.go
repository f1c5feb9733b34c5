package web

import (
	"time"
)

// maxReasons is the most groups of rejections in an answer.
const maxReasons = 200

type rejectionGroup struct {
	Sensor   string    `json:"sensor"`
	Reason   string    `json:"reason"`
	Count    uint64    `json:"count"`
	Received time.Time `json:"received"`
	Payload  string    `json:"payload"`
	Size     uint64    `json:"size"`
}

func (s *Server) rejections(r *request) (any, error) {
	hours := r.number("hours", 24, 0, 24*3650)
	tables, err := r.tables()
	if err != nil {
		return nil, err
	}
	since := time.Now().Add(-time.Duration(hours * float64(time.Hour)))
	found, err := tables.Rejections(r.Context(), since, r.param("search"), maxReasons)
	groups := []rejectionGroup{}
	for _, group := range found {
		groups = append(groups, rejectionGroup(group))
	}
	return map[string]any{"rejections": groups}, err
}
