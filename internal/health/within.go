package health

// Within returns a board for one part of a worker, such as a shard. What is reported there shows on b with the part's
// name, so that a healthy part does not take back what a sick one has said. Only reports go through it.
func (b *Board) Within(part string) *Board {
	within := &Board{whole: b, activities: map[string]bool{}}
	if part != "" {
		within.suffix = " (" + part + ")"
	}
	return within
}

func (b *Board) qualify(activity string) string {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.activities[activity+b.suffix] = true
	return activity + b.suffix
}

// Clear takes back all that was reported through a board that Within has made.
func (b *Board) Clear() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for activity := range b.activities {
		for _, severity := range []Severity{Blocked, Risk, Link} {
			b.whole.Report(activity, severity, "")
		}
	}
	clear(b.activities)
}
