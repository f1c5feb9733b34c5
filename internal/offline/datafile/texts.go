package datafile

import (
	"fmt"

	"fleetfilter/internal/offline/datafile/report"
	"fleetfilter/internal/offline/datafile/source"
	"fleetfilter/internal/offline/datafile/table"
)

// ReadTexts reads a table whose cells stay text, as table.ReadTexts does. Of the options, it takes Sheet,
// Encoding and Notice.
func ReadTexts(path, column string, o Options, visit func(line int, cells []string) error) error {
	src, err := source.Open(path)
	if err != nil {
		return err
	}
	defer src.Close()
	src.Progress = source.NewProgress(nil, src.Size)
	told := &report.Report{Notice: o.Notice}
	format, err := src.Identify("", o.Encoding)
	switch {
	case err != nil:
	case format == source.FormatXLSX:
		err = src.OpenSheet(o.Sheet, told)
	case format == source.FormatParquet:
		err = src.OpenParquet(told)
	}
	if err == nil {
		err = table.ReadTexts(src, column, visit)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	if src.OddText {
		told.Tell("some text is not UTF-8 and looks wrong as Windows-1252; if labels are garbled, give --encoding")
	}
	return nil
}
