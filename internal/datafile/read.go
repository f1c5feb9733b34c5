// Package datafile reads the files that loggers and spreadsheets write, and prints results as CSV.
package datafile

import (
	"errors"

	"fleetfilter/internal/record"
)

// Read passes the readings of the file at path to emit.
func Read(path string, o Options, emit func(*record.Reading) error) error {
	return errors.Join(o.check(), errors.ErrUnsupported)
}
