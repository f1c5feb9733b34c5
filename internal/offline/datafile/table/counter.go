package table

// rowCounter recognises a column that numbers the rows.
type rowCounter struct {
	count, ups, downs, repeats int
	first, last                float64
}

func (c *rowCounter) add(v float64) {
	c.count++
	switch {
	case c.count == 1:
		c.first = v
	case v == c.last+1:
		c.ups++
	case v == c.last-1:
		c.downs++
	case v == c.last:
		c.repeats++
	}
	c.last = v
}

// isPlain reports whether the numbers were 1, 2, 3 and so on, or the same from 0, or backwards.
func (c *rowCounter) isPlain() bool {
	return c.count >= 3 && max(c.ups, c.downs) == c.count-1 && (min(c.first, c.last) == 0 || min(c.first, c.last) == 1)
}

// isRough allows gaps, fresh starts, and one number for the rows of several sensors.
func (c *rowCounter) isRough() bool {
	steps := max(c.ups, c.downs)
	return steps > 0 && 4*steps >= 3*(c.count-1-c.repeats)
}
