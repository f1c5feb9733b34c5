package operate

import (
	"context"
	"fmt"
	"io"

	"fleetfilter/internal/state"
)

// Resume lets stopped partitions go on and clears other faults, in one place or, if where is empty, everywhere.
func Resume(ctx context.Context, store state.Store, where string, out io.Writer) error {
	faults, err := store.Resume(ctx, where)
	if err != nil {
		return err
	}
	if len(faults) == 0 {
		fmt.Fprintln(out, "there is no fault to clear")
	}
	for _, f := range faults {
		if f.Stopped {
			fmt.Fprintf(out, "%s will go on (%s)\n", f.Where, f.Kind)
		} else {
			fmt.Fprintf(out, "%s: cleared %s\n", f.Where, f.Kind)
		}
	}
	return nil
}
