package notify

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"fleetfilter/internal/record"
)

// Refusal says that a receiver will never take some events, because of what they hold.
type Refusal struct{ error }

// answer is a receiver's answer that is no success.
type answer struct {
	status     int
	text       string // the start of its body, without secrets
	retryAfter time.Duration
}

func (a answer) Error() string {
	text := fmt.Sprintf("the answer is %d %s", a.status, http.StatusText(a.status))
	if a.text != "" {
		text += fmt.Sprintf(": %q", a.text)
	}
	if a.retryAfter > 0 {
		text += fmt.Sprintf("; it asks for a pause of %v", a.retryAfter.Round(time.Second))
	}
	return text
}

// isAboutContent reports whether an error is an answer that the same body would get again.
func isAboutContent(err error) bool {
	a, _ := errors.AsType[answer](err)
	return slices.Contains([]int{
		http.StatusBadRequest, http.StatusRequestEntityTooLarge, http.StatusUnsupportedMediaType,
		http.StatusUnprocessableEntity,
	}, a.status)
}

// client follows no redirect, since that would turn the request into a GET and drop its body.
var client = &http.Client{
	Timeout:       10 * time.Second,
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// post sends JSON. Its errors never hold the URL, whose path or query is often a secret, nor any of the other secrets.
func post(ctx context.Context, address string, body []byte, secrets []string) error {
	const longestAnswer, longestShown = 1 << 16, 200
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, address, bytes.NewReader(body))
	if err != nil {
		return errors.New("the URL cannot be read")
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := client.Do(request)
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		return withURL.Err
	}
	if err != nil {
		return err
	}
	defer response.Body.Close()
	// Reading the answer also lets the connection be used again.
	text, _ := io.ReadAll(io.LimitReader(response.Body, longestAnswer))
	if response.StatusCode/100 == 2 {
		return nil
	}
	shown := without(slices.Concat(secrets, secretsOf(request.URL)), string(text))
	return answer{
		status: response.StatusCode, text: record.Cut(strings.TrimSpace(shown), longestShown),
		retryAfter: retryAfter(response.Header.Get("Retry-After"), time.Now()),
	}
}

// retryAfter reads that header, which holds seconds or a date.
func retryAfter(header string, now time.Time) time.Duration {
	const longest = time.Hour // A mistaken header must not end the delivery.
	if seconds, err := strconv.ParseUint(strings.TrimSpace(header), 10, 64); err == nil {
		return time.Duration(min(seconds, uint64(longest.Seconds()))) * time.Second
	}
	if at, err := http.ParseTime(header); err == nil {
		return min(max(at.Sub(now), 0), longest)
	}
	return 0
}
