package fleet

// Series change their partition only when the number of shards does, and only those with a literal wildcard.
// The fleets here are loaded for that alone, and their next snapshot must be full.

// Split takes out the series for whose sensors destination names a partition, and returns a fleet for each of those.
func (f *Fleet) Split(destination func(sensor string) (partition int, isMoving bool)) map[int]*Fleet {
	parts := map[int]*Fleet{}
	moving := map[int][]*row{}
	f.table.remove(func(s *row) bool {
		sensor, _ := s.key().Names()
		n, isMoving := destination(sensor)
		if isMoving {
			moving[n] = append(moving[n], s)
		}
		return isMoving
	})
	for n, rows := range moving {
		part := New(f.settings)
		part.Role = f.Role
		part.setClock(f.clock())
		for _, s := range rows {
			part.table.add(s)
		}
		parts[n] = part
	}
	return parts
}

// Merge takes over the series of another fleet, which is of no further use. Of two with one name, its own stays.
func (f *Fleet) Merge(other *Fleet) {
	other.Configure(f.settings)
	for _, s := range other.table.rows {
		if f.table.index.find([]byte(s.key()), f.table.rows) == nil {
			f.table.add(s)
		}
	}
}
