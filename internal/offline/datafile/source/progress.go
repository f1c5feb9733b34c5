package source

import "io"

// Progress folds several passes into one count that never goes back.
type Progress struct {
	report      func(done, total int64)
	done, total int64
	from, to    float64 // the share of the work that the present pass stands for
}

// The shares of the work that are done after the survey, and once rows are collected for sorting.
const (
	Surveyed  = 0.3
	Collected = 0.6
)

// Stage starts a pass that takes the work from one share to another.
func (p *Progress) Stage(from, to float64) {
	p.from = from
	p.to = to
}

// Reached notes how much of the present pass is done.
func (p *Progress) Reached(part, whole int64) {
	if p.report == nil || whole == 0 {
		return
	}
	share := p.to - (p.to-p.from)*float64(whole-part)/float64(whole)
	if done := int64(share * float64(p.total)); done > p.done {
		p.done = done
		p.report(done, p.total)
	}
}

type metered struct {
	section  *io.SectionReader
	progress *Progress
	read     int64
}

func (m *metered) Read(p []byte) (int, error) {
	n, err := m.section.Read(p)
	m.read += int64(n)
	m.progress.Reached(m.read, m.section.Size())
	return n, err
}

// NewProgress reports to a function, which may be nil, about a file of the given size.
func NewProgress(report func(done, total int64), size int64) *Progress {
	return &Progress{report: report, total: size}
}
