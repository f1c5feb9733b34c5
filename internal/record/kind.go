package record

// Kind says what a record is.
type Kind uint8

// The kinds of record.
const (
	ResultKind Kind = iota
	RejectionKind
	EventKind
	NumKinds
)

// Record is one thing that a message gives. Only the fields of its kind have a meaning.
type Record struct {
	Kind Kind

	Result Result
	Clock  Clock // where the result's time came from

	Rejection  Rejection
	ReasonCode string
	Sender     string // the rejection's sensor, byte for byte, which its subject keeps even if that is not UTF-8

	Event Event
}

// Origin returns what tells the record from all others.
func (r *Record) Origin() Origin {
	switch r.Kind {
	case RejectionKind:
		return r.Rejection.Origin
	case EventKind:
		return r.Event.Origin
	}
	return r.Result.Origin
}

// AppendJSON appends the record as one line of JSON, with no line end.
func (r *Record) AppendJSON(b []byte) []byte {
	switch r.Kind {
	case RejectionKind:
		return r.Rejection.AppendJSON(b)
	case EventKind:
		return r.Event.AppendJSON(b)
	}
	return r.Result.AppendJSON(b)
}

// AppendSubject appends the subject on which a pipeline publishes the record.
func (r *Record) AppendSubject(b []byte, pipeline Pipeline) []byte {
	b = append(b, pipeline...)
	switch r.Kind {
	case RejectionKind:
		b = append(b, "."+Rejected+"."...)
		return append(b, Escape(Cut(r.Sender, MaxName))...)
	case EventKind:
		b = append(b, "."+Events+"."+r.Event.Kind+"."...)
		return AppendSeries(b, r.Event.Sensor, r.Event.Field)
	}
	b = append(b, "."+Filtered+"."...)
	return AppendSeries(b, r.Result.Sensor, r.Result.Field)
}
