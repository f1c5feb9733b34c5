//go:build !noengine

package embedded

import "errors"

func confine([]string) error { return errors.ErrUnsupported }
