package recompute

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strings"
	"text/tabwriter"

	"fleetfilter/internal/record"
	"fleetfilter/internal/watch"
)

// comparison is the outlet of a dry run.
type comparison struct {
	*Job
	series, results int
	open            map[record.Name]*difference
	changed         []*difference
	alerts          map[alertOfSeries]*firings
}

// difference is how the estimates of one series would change.
type difference struct {
	record.Name
	unit string
	// A result and its published row wait here for each other, since a smoothed one comes long after.
	own, published []point

	results, changed, compared int
	sum, largest               float64 // of the changes of the estimates that both have
	largestAt                  int64
}

type point struct {
	ts             int64
	estimate, wrap float64
}

type alertOfSeries struct{ series, alert string }

// firings is the times at which an alert has fired, and at which it would.
type firings struct{ published, own []int64 }

func newComparison(j *Job) *comparison {
	return &comparison{Job: j, open: map[record.Name]*difference{}, alerts: map[alertOfSeries]*firings{}}
}

func (c *comparison) find(r *record.Result) *difference {
	name := record.Name{Sensor: r.Sensor, Field: r.Field}
	if c.open[name] == nil {
		c.open[name] = &difference{Name: name}
	}
	return c.open[name]
}

func (c *comparison) takeResult(_ context.Context, r *record.Result) error {
	d := c.find(r)
	d.unit = r.Unit
	d.results++
	d.own = append(d.own, point{r.TS, r.Estimate, r.Wrap})
	d.pair()
	return nil
}

func (c *comparison) takePublished(r *record.Result) {
	if r.Status != record.Duplicate {
		d := c.find(r)
		d.published = append(d.published, point{r.TS, r.Estimate, r.Wrap})
		d.pair()
	}
}

// pair compares the results and the rows that have the same times. A result with no row counts as changed.
func (d *difference) pair() {
	const mostWaiting = 100_000 // It is more than a window holds.
	for len(d.own) > 0 && len(d.published) > 0 {
		own, published := d.own[0], d.published[0]
		if own.ts <= published.ts {
			d.own = d.own[1:]
		}
		if own.ts >= published.ts {
			d.published = d.published[1:]
		}
		if own.ts == published.ts {
			d.compare(own, published)
		} else if own.ts < published.ts {
			d.changed++
		}
	}
	if len(d.own) > mostWaiting {
		d.own = d.own[1:]
		d.changed++
	}
	if len(d.published) > mostWaiting {
		d.published = d.published[1:]
	}
}

func (d *difference) compare(own, published point) {
	change := own.estimate - published.estimate
	if own.wrap != 0 {
		change = math.Remainder(change, own.wrap)
	}
	if change != 0 && !(math.IsNaN(own.estimate) && math.IsNaN(published.estimate)) {
		d.changed++
	}
	if math.IsNaN(change) {
		return
	}
	d.compared++
	d.sum += math.Abs(change)
	if math.Abs(change) > math.Abs(d.largest) {
		d.largest = change
		d.largestAt = own.ts
	}
}

func (c *comparison) endSeries(_ context.Context, name record.Name, _ int64) error {
	d := c.open[name]
	delete(c.open, name)
	d.changed += len(d.own)
	d.own, d.published = nil, nil
	c.series++
	c.results += d.results
	if d.changed > 0 {
		c.changed = append(c.changed, d)
	}
	return nil
}

func (c *comparison) takeEvent(e *record.Event) {
	if e.IsFiring && c.isAlert(e.Kind) {
		f := c.firingsOf(record.SeriesName(e.Sensor, e.Field), e.Kind)
		f.own = append(f.own, e.TS)
	}
}

// isAlert is true too of an alert that has the name of a built-in kind.
func (c *comparison) isAlert(kind string) bool {
	return !watch.IsBuiltIn(kind) || slices.Contains(c.Rules.AlertNames(), kind)
}

func (c *comparison) firingsOf(series, alert string) *firings {
	key := alertOfSeries{series, alert}
	if c.alerts[key] == nil {
		c.alerts[key] = new(firings)
	}
	return c.alerts[key]
}

// readPublishedAlerts counts those of a backlog too, since a run has no backlog.
func (c *comparison) readPublishedAlerts(ctx context.Context) error {
	const query = `SELECT sensor, field, kind, toUnixTimestamp64Nano(ts) FROM events
		WHERE pipeline = ? AND state = 'firing'
		AND ts >= fromUnixTimestamp64Nano(toInt64(?)) AND ts <= fromUnixTimestamp64Nano(toInt64(?)) ORDER BY ts`
	rows, err := c.DB.Query(withSettings(ctx), query, string(c.Pipeline), c.From, c.To)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		var sensor, field, kind string
		var ts int64
		if err := rows.Scan(&sensor, &field, &kind, &ts); err != nil {
			return err
		}
		kind = strings.TrimSuffix(kind, ":late")
		if c.isAlert(kind) && c.matches(sensor, field) {
			f := c.firingsOf(record.SeriesName(sensor, field), kind)
			f.published = append(f.published, ts)
		}
	}
	return rows.Err()
}

func (c *comparison) print(ctx context.Context, out io.Writer) error {
	if err := c.readPublishedAlerts(ctx); err != nil {
		return fmt.Errorf("reading the events: %w", err)
	}
	fmt.Fprintf(out, "%d of %d series would change; %d results were compared, and nothing is stored\n",
		len(c.changed), c.series, c.results)
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	if len(c.changed) > 0 {
		fmt.Fprintln(table, "\nSERIES\tRESULTS\tCHANGED\tMEAN CHANGE\tLARGEST\tUNIT\tAT")
	}
	for _, d := range c.changed {
		fmt.Fprintf(table, "%q\t%d\t%d\t", d.String(), d.results, d.changed)
		if d.largest == 0 {
			fmt.Fprintf(table, "-\t-\t%s\t-\n", d.unit)
		} else {
			fmt.Fprintf(table, "%.3g\t%+.3g\t%s\t%s\n", d.sum/float64(d.compared), d.largest, d.unit, bound(d.largestAt))
		}
	}
	c.printAlerts(table)
	return table.Flush()
}

func (c *comparison) printAlerts(table io.Writer) {
	maps.DeleteFunc(c.alerts, func(_ alertOfSeries, f *firings) bool { return slices.Equal(f.own, f.published) })
	if len(c.alerts) == 0 {
		fmt.Fprintln(table, "\nevery alert would fire as it did")
		return
	}
	fmt.Fprintln(table, "\nSERIES\tALERT\tFIRED\tWOULD FIRE\tFIRST NEW\tFIRST GONE")
	inOrder := func(a, b alertOfSeries) int {
		return cmp.Or(cmp.Compare(a.series, b.series), cmp.Compare(a.alert, b.alert))
	}
	for _, key := range slices.SortedFunc(maps.Keys(c.alerts), inOrder) {
		f := c.alerts[key]
		fmt.Fprintf(table, "%q\t%s\t%d\t%d\t%s\t%s\n", key.series, key.alert, len(f.published), len(f.own),
			firstLacking(f.own, f.published), firstLacking(f.published, f.own))
	}
}

// firstLacking returns the first of some times that others, which are in order, do not have.
func firstLacking(times, others []int64) string {
	for _, ts := range times {
		if _, isFound := slices.BinarySearch(others, ts); !isFound {
			return bound(ts)
		}
	}
	return "-"
}
