package decode

import (
	"fmt"
	"math"
	"strconv"

	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/decode/sparkplug"
	"fleetfilter/internal/record"
)

// Elements stands for those of an array from one on. The array may have had more than its birth or a message shows,
// and only the holder of the series knows how many.
type Elements struct {
	Array string
	From  int
}

// Field returns the field of one element.
func (e *Elements) Field(i int) string { return e.Array + "." + strconv.Itoa(i) }

// Notices returns what the last message has shown of its Sparkplug node. It is valid until the next message.
func (d *Decoder) Notices() []sparkplug.Notice { return d.notices }

type sparkplugFormat struct{}

// sparkplugWalk turns the metrics of a birth or of data into readings.
type sparkplugWalk struct {
	*Decoder
	birth   *sparkplug.Declared // nil for data whose birth is not known
	isBirth bool
}

func (sparkplugFormat) read(d *Decoder, data []byte) {
	topic := &d.msg.Sparkplug
	node := sparkplugNode{d}
	if !node.isFromNode() {
		d.reject(reasonTopic, data)
		return
	}
	d.msg.Sensor = topic.Sensor
	payload, err := sparkplug.Parse(data, MaxReadings, MaxDepth)
	if err != nil {
		node.countRejected()
		d.reject(reasonBadSparkplug.With(err.Error()), data)
		return
	}
	if payload.HasSeq && !node.isWill() {
		node.followCount(payload.Seq)
	}
	switch topic.Verb {
	case sparkplug.Death:
		node.death(&payload)
	case sparkplug.Birth:
		node.birth(&payload)
	default:
		w := sparkplugWalk{Decoder: d, birth: d.Memory.Node(topic.Node).Birth(topic.Sensor)}
		w.metrics(payload.Metrics, "", &sparkplug.Metric{Milliseconds: payload.Milliseconds})
	}
}

// metrics reads those of a payload or of a template's instance. They take over the time and the flags of outer.
func (w *sparkplugWalk) metrics(list []sparkplug.Metric, parent string, outer *sparkplug.Metric) {
	for i := range list {
		m := &list[i]
		if m.Milliseconds == 0 {
			m.Milliseconds = outer.Milliseconds
		}
		m.IsHistorical = m.IsHistorical || outer.IsHistorical
		m.IsUnknown = m.IsUnknown || outer.IsUnknown
		metric, isKnown := w.identify(m, parent)
		switch {
		case !isKnown:
		case m.IsTemplate:
			w.metrics(m.Members, metric.Field, m)
		case metric.Field != sparkplug.SessionName:
			w.values(m, &metric)
		}
	}
}

// identify finds a metric's field and type, or rejects the metric.
func (w *sparkplugWalk) identify(m *sparkplug.Metric, parent string) (metric sparkplug.Declaration, isKnown bool) {
	metric = sparkplug.Declaration{Parent: parent, Alias: m.Alias, HasAlias: m.HasAlias, Type: m.Type}
	var declared *sparkplug.Declaration
	switch {
	case m.Name != "":
		metric.Field = m.Name
		if parent != "" {
			metric.Field = parent + "." + m.Name
		}
		declared = w.birth.Named(metric.Field)
	case m.HasAlias:
		declared = w.birth.Aliased(parent, m.Alias)
		if declared == nil {
			w.rejectUnexplained(reasonAlias.With(w.whyUnknown()+askRebirth), fmt.Sprint("alias ", m.Alias))
			return metric, false
		}
		metric.Field = declared.Field
	default:
		w.rejectMetric(reasonNoName, parent)
		return metric, false
	}
	if len(metric.Field) > record.MaxName {
		w.rejectMetric(ReasonLongField, m.Name)
		return metric, false
	}
	if metric.Type == 0 && declared != nil {
		metric.Type = declared.Type
	}
	if m.Unit == "" && declared != nil {
		m.Unit = declared.Unit
	}
	if w.isBirth {
		if !w.Memory.IsUpgrading {
			metric.Unit = m.Unit
		}
		if metric.Type.IsArray() {
			length, _ := m.Length(metric.Type) // Reading the values reports the error.
			metric.Length = uint32(min(length, MaxReadings))
		}
		w.birth.Add(metric)
	}
	return metric, true
}

func (w *sparkplugWalk) whyUnknown() string {
	if count, _ := w.Memory.Count(w.msg.Sparkplug.Node); count.HasRestarted {
		return "the node's seq has started again, so a birth was missed"
	}
	if w.birth == nil {
		return "no birth has come since the pipeline began to listen, or since the last death"
	}
	return "the last birth gave it to no metric, or to several"
}

// rejectUnexplained rejects a metric that a birth would explain.
func (w *sparkplugWalk) rejectUnexplained(reason record.Reason, which string) {
	w.rejectMetric(reason, which)
	w.notices = append(w.notices, sparkplug.Notice{Node: w.msg.Sparkplug.Node, Kind: sparkplug.UnknownAlias})
}

func (w *sparkplugWalk) rejectMetric(reason record.Reason, which string) {
	w.reject(reason, fmt.Appendf(nil, "%s of %s", record.Cut(which, record.MaxName), w.msg.Sensor))
}

func (w *sparkplugWalk) values(m *sparkplug.Metric, metric *sparkplug.Declaration) {
	w.startField()
	w.push([]byte(metric.Field))
	kind, isCertain := metric.Type, true
	if kind == 0 {
		kind, isCertain = m.ImpliedType()
	}
	switch {
	case !isCertain && w.isWanted():
		w.rejectUnexplained(reasonType, metric.Field)
	case kind.IsNumber():
		w.number(m, kind, metric)
	case kind.IsArray():
		w.elements(m, metric)
	default:
		w.word(m, kind)
	}
}

// word reads a metric that is no number if it is a switch's.
func (w *sparkplugWalk) word(m *sparkplug.Metric, kind sparkplug.Type) {
	v, isSwitch := w.readSwitch(m.Word())
	switch {
	case m.IsUnknown && (isSwitch || w.input.Switches && kind == sparkplug.Boolean):
		asSwitch(w.addValue(math.NaN(), m))
	case isSwitch:
		asSwitch(w.addValue(v, m))
	default:
		w.leftOutWord(m.Word(), "it is not a number")
	}
}

func (w *sparkplugWalk) number(m *sparkplug.Metric, kind sparkplug.Type, metric *sparkplug.Declaration) {
	value, fitsType := m.Number(kind)
	if !fitsType {
		w.rejectMetric(reasonValueType, metric.Field)
		return
	}
	w.addValue(value, m)
}

func (w *sparkplugWalk) elements(m *sparkplug.Metric, metric *sparkplug.Declaration) {
	length, fitsType := m.Length(metric.Type)
	if m.IsUnknown && !w.full() {
		length = max(length, int(metric.Length))
	}
	if length > MaxReadings {
		w.rejectMetric(reasonLongArray, metric.Field)
		return
	}
	for i := 0; i < length && !w.full(); i++ {
		before := w.push([]byte(strconv.Itoa(i)))
		w.addValue(m.Element(metric.Type, i), m)
		w.path = w.path[:before]
	}
	if m.IsUnknown {
		w.furtherElements(m, &Elements{Array: metric.Field, From: length})
	}
	if !fitsType {
		w.rejectMetric(reasonValueType, metric.Field)
	}
}

// furtherElements makes the rest of an array missing, if it has had more elements.
func (w *sparkplugWalk) furtherElements(m *sparkplug.Metric, further *Elements) {
	before := w.push([]byte(strconv.Itoa(further.From)))
	if w.isWanted() && len(w.path) <= record.MaxName {
		if item := w.addValue(math.NaN(), m); item != nil {
			item.Elements = further
		}
	}
	w.path = w.path[:before]
}

func (w *sparkplugWalk) addValue(v float64, m *sparkplug.Metric) *Item {
	const perMillisecond = 1e6
	at := w.brokerTime()
	if m.Milliseconds >= uint64(datetime.End/perMillisecond) {
		at = w.deviceTime(0, datetime.ErrRange)
	} else if m.Milliseconds > 0 {
		at = w.deviceTime(int64(m.Milliseconds)*perMillisecond, nil)
	}
	item := w.add(v, at, w.msg.Payload)
	if item != nil {
		item.IsHistorical = m.IsHistorical
		item.Unit = m.Unit
	}
	return item
}
