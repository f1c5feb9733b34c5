package record

// Kind says what a record is.
type Kind uint8

// The kinds of record.
const (
	ResultKind Kind = iota
	RejectionKind
)

// Record is one thing that a message gives. Only the fields of its kind have a meaning.
type Record struct {
	Kind Kind

	Result Result
	Clock  Clock // where the result's time came from

	Rejection Rejection
	Sender    string // the rejection's sensor, byte for byte, which its subject keeps even if that is not UTF-8
}

// Origin returns what tells the record from all others.
func (r *Record) Origin() Origin {
	if r.Kind == RejectionKind {
		return r.Rejection.Origin
	}
	return r.Result.Origin
}

// AppendJSON appends the record as one line of JSON, with no line end.
func (r *Record) AppendJSON(b []byte) []byte {
	if r.Kind == RejectionKind {
		return r.Rejection.AppendJSON(b)
	}
	return r.Result.AppendJSON(b)
}

// AppendSubject appends the subject on which a pipeline publishes the record.
func (r *Record) AppendSubject(b []byte, pipeline Pipeline) []byte {
	b = append(b, pipeline...)
	if r.Kind == RejectionKind {
		b = append(b, "."+Rejected+"."...)
		return append(b, Escape(Cut(r.Sender, MaxName))...)
	}
	b = append(b, "."+Filtered+"."...)
	return AppendSeries(b, r.Result.Sensor, r.Result.Field)
}
