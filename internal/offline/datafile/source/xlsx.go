package source

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/xuri/excelize/v2"

	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/decode/number"
	"fleetfilter/internal/offline/datafile/naming"
	"fleetfilter/internal/offline/datafile/report"
)

// maxWorkbook bounds a workbook's unpacked size, in bytes.
const maxWorkbook = 2 << 30

// OpenSheet replaces a workbook with one of its sheets as CSV, a line for each row.
func (s *Source) OpenSheet(name string, told *report.Report) (err error) {
	defer func() {
		// The library indexes by what the file says, and a damaged one can make it panic.
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the workbook is damaged: %v", cause)
		}
	}()
	r, err := s.open()
	if err != nil {
		return err
	}
	book, err := excelize.OpenReader(r, excelize.Options{UnzipSizeLimit: maxWorkbook})
	if err != nil {
		return fmt.Errorf("the file cannot be read as an xlsx workbook: %w", err)
	}
	defer func() { _ = book.Close() }()
	sheet, err := chooseSheet(book, name, told)
	if err != nil {
		return err
	}
	s.IsConverted = true
	told.Guess("xlsx, sheet %s", report.Quote(sheet))
	return s.spool(func(w io.Writer) error { return writeSheet(w, book, sheet) })
}

// chooseSheet takes the first visible sheet that holds a table of numbers.
func chooseSheet(book *excelize.File, name string, told *report.Report) (string, error) {
	sheets := book.GetSheetList()
	if len(sheets) == 0 {
		return "", errors.New("the file is a zip archive but no xlsx workbook; unpack it, or save it as xlsx")
	}
	if name != "" {
		i, err := naming.FindColumn(sheets, "--sheet", name)
		return sheets[i], err
	}
	best, bestRows := 0, -1
	for i, sheet := range sheets {
		if visible, _ := book.GetSheetVisible(sheet); visible {
			if rows := numericRows(book, sheet); rows > bestRows {
				best = i
				bestRows = rows
			}
		}
	}
	if len(sheets) > 1 {
		others := slices.Delete(slices.Clone(sheets), best, best+1)
		told.Note("left out other sheets, which --sheet can pick: %s", report.QuoteAll(others))
	}
	return sheets[best], nil
}

// numericRows counts the first rows that hold a number, up to more than a cover sheet has.
func numericRows(book *excelize.File, sheet string) (count int) {
	const enough, searched = 10, 200
	rows, err := book.Rows(sheet)
	if err != nil {
		return 0
	}
	defer func() { _ = rows.Close() }()
	for n := 0; n < searched && count < enough && rows.Next(); n++ {
		cells, _ := rows.Columns(excelize.Options{RawCellValue: true})
		if slices.ContainsFunc(cells, func(cell string) bool { return number.PlainShape([]byte(cell)).IsNumber() }) {
			count++
		}
	}
	return count
}

// writeSheet walks the sheet twice in step. The stored numbers have all their
// digits, and only the shown text tells which of them are dates.
func writeSheet(w io.Writer, book *excelize.File, sheet string) error {
	stored, err := book.Rows(sheet)
	if err != nil {
		return err
	}
	defer func() { _ = stored.Close() }()
	shown, err := book.Rows(sheet)
	if err != nil {
		return err
	}
	defer func() { _ = shown.Close() }()
	out := bufio.NewWriter(w)
	width := 0
	converter := newSheetConverter(book)
	for stored.Next() && shown.Next() {
		cells, err := stored.Columns(excelize.Options{RawCellValue: true})
		if err == nil {
			err = converter.convert(cells, shown)
		}
		if err != nil {
			return fmt.Errorf("the workbook is damaged: %w", err)
		}
		// A sheet does not store the empty cells at a row's end.
		width = max(width, min(len(cells), naming.MaxColumns))
		padding := strings.Repeat(",", max(width-max(len(cells), 1), 0))
		_, _ = out.WriteString(strings.Join(cells, ",") + padding + "\n") // Flush reports any error.
	}
	return errors.Join(stored.Error(), out.Flush())
}

// shownAs is how a sheet shows a stored number.
type shownAs uint8

const (
	asNumber shownAs = iota
	asTime
	asBoolean
)

// sheetConverter turns stored cells into CSV cells. The library is slow to show
// a row, so it is asked only until each column has shown one kind for a while.
type sheetConverter struct {
	epoch   time.Time
	columns map[int]shownRun
}

type shownRun struct {
	kind  shownAs
	count int
}

func newSheetConverter(book *excelize.File) *sheetConverter {
	c := &sheetConverter{epoch: time.Date(1899, 12, 30, 0, 0, 0, 0, time.UTC), columns: map[int]shownRun{}}
	if props, err := book.GetWorkbookProps(); err == nil && props.Date1904 != nil && *props.Date1904 {
		c.epoch = time.Date(1904, 1, 1, 0, 0, 0, 0, time.UTC)
	}
	return c
}

// isSure reports whether the next number of a column can be taken to be shown as those above it. A number the size
// of a date among other numbers cannot, since spreadsheets turn a typed 1.5 into 1 May.
func (r shownRun) isSure(v float64) bool {
	const longRun = 20
	switch {
	case r.count < longRun:
		return false
	case r.kind == asNumber:
		isDateSized := v >= datetime.FirstSerial && v < datetime.LastSerial && v == math.Trunc(v)
		return !isDateSized
	case r.kind == asBoolean:
		return v == 0 || v == 1
	}
	return true
}

func (c *sheetConverter) convert(cells []string, shown *excelize.Rows) (err error) {
	var texts []string
	for i, cell := range cells {
		v, isNumber := number.Parse([]byte(cell))
		if !isNumber {
			cells[i] = csvCell(cell)
			continue
		}
		run := c.columns[i]
		if !run.isSure(v) {
			if texts == nil {
				texts, err = shown.Columns()
				if err != nil {
					return err
				}
			}
			if kind := kindShown(texts, i); kind != run.kind {
				run = shownRun{kind: kind}
			}
			run.count++
			c.columns[i] = run
		}
		if run.kind == asBoolean {
			cells[i] = strconv.FormatBool(v != 0)
		} else if run.kind == asTime && v >= 0 && v < 100_000 {
			cells[i] = c.timeText(v)
		}
	}
	return nil
}

var shownAsTime = regexp.MustCompile(`\d[-/:年月]\d|\d\.\d\d?\.\d|` +
	`(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)|\d [AP]M`)

func kindShown(texts []string, i int) shownAs {
	switch {
	case i >= len(texts):
	case texts[i] == "TRUE" || texts[i] == "FALSE":
		return asBoolean
	case shownAsTime.MatchString(texts[i]):
		return asTime
	}
	return asNumber
}

func (c *sheetConverter) timeText(days float64) string {
	at := c.epoch.Add(time.Duration(math.Round(days*86400e3)) * time.Millisecond)
	if days < 4 { // a time of day, or the hours since a start
		return fmt.Sprintf("%02d:%s", int(at.Sub(c.epoch).Hours()), at.Format("04:05.999"))
	}
	return at.Format("2006-01-02 15:04:05.999")
}

var sheetEscapes = strings.NewReplacer(`"`, `""`, "\r\n", " ", "\n", " ", "\r", " ")

func csvCell(text string) string {
	if strings.ContainsAny(text, ",;\"\r\n") {
		return `"` + sheetEscapes.Replace(text) + `"`
	}
	return text
}
