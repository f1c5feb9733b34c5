package input

import (
	"fmt"
	"os"

	"fleetfilter/internal/fleet"
	"fleetfilter/internal/listing"
	"fleetfilter/internal/offline/hindsight"
	"fleetfilter/internal/record"
)

// Filter runs a file through the same fleet that a worker uses. The reading of a derived result is nil.
func (in *Reader) Filter(path string, series *fleet.Fleet, emit func(*record.Reading, *record.Result) error) error {
	rejected := 0
	err := in.Read(path, func(row []record.Reading) (err error) {
		series.ProcessRow(row, func(r *record.Record) {
			switch place := int(r.Origin().Idx); {
			case err != nil:
			case r.Kind == record.EventKind:
				_, err = in.Events.Write(append(r.AppendJSON(nil), '\n'))
			case r.Kind == record.RejectionKind:
				rejected++
				fmt.Fprintf(os.Stderr, "%s: %s: %q\n", path, r.Rejection.Reason, r.Rejection.Payload)
			case place < len(row):
				err = emit(&row[place], &r.Result)
			default:
				err = emit(nil, &r.Result)
			}
		})
		return err
	})
	if err != nil {
		return err
	}
	matches := listing.CountMatches(series.Census())
	for _, name := range matches.IdleGroups() {
		fmt.Fprintf(os.Stderr, "%s: the group %q has had none of its readings\n", path, name)
	}
	if rejected > 0 && in.Strict {
		return fmt.Errorf("%s: %d rejections", path, rejected)
	}
	return nil
}

// Gather filters a whole file into memory.
func (in *Reader) Gather(path string) (*hindsight.File, error) {
	set, err := in.Rules()
	if err != nil {
		return nil, err
	}
	file := hindsight.NewFile(fleet.Settings{Rules: set, HasEvents: in.Events != nil})
	return file, in.Filter(path, file.Fleet, func(r *record.Reading, result *record.Result) error {
		file.Add(r, result)
		return nil
	})
}

// Survey filters a file, and keeps what fitting needs of the series that no group gives.
func (in *Reader) Survey(path string) (*hindsight.Survey, error) {
	set, err := in.Rules()
	if err != nil {
		return nil, err
	}
	survey := hindsight.NewSurvey(set)
	return survey, in.Filter(path, survey.Fleet, func(r *record.Reading, result *record.Result) error {
		if r != nil {
			survey.Add(r, result)
		}
		return nil
	})
}
