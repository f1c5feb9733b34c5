package settings

import (
	"cmp"

	"github.com/ClickHouse/clickhouse-go/v2"

	"fleetfilter/internal/embedded"
	"fleetfilter/internal/sink/database"
)

// Use fills in the built-in servers where no other is set.
func (s *Settings) Use(builtIn embedded.Servers) {
	if s.NATSURL == "" {
		s.NATSURL = builtIn.NATS
		s.NATSUser = builtIn.User
		s.NATSPassword = builtIn.Password
		s.NATSToken = builtIn.Token
	}
	s.DSN = cmp.Or(s.DSN, builtIn.ClickHouse)
}

// IsDatabaseOff reports whether the pipeline runs without ClickHouse.
func (s *Settings) IsDatabaseOff() bool { return s.DSN == off }

// DatabaseOptions returns nil if the database is off.
func (s *Settings) DatabaseOptions() (*clickhouse.Options, error) {
	if s.DSN == off {
		return nil, nil
	}
	return database.Options(s.DSN, s.ClickHouseCA)
}

// IsDatabaseOverHTTP reports whether ClickHouse is reached by HTTP, and not by its native protocol.
func (s *Settings) IsDatabaseOverHTTP() bool {
	options, err := s.DatabaseOptions()
	return err == nil && options != nil && options.Protocol == clickhouse.HTTP
}
