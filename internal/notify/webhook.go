package notify

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/metrics"
	"fleetfilter/internal/record"
)

// The receivers' names, in KV, in problems and in metrics.
const (
	WebhookName      = "webhook"
	AlertmanagerName = "alertmanager"
)

// Webhook posts each event to a URL.
type Webhook struct{ URL string }

// Take implements Receiver.
func (w Webhook) Take(ctx context.Context, messages []broker.Message) (int, error) {
	if len(messages) == 0 {
		return 0, nil
	}
	if _, err := record.ParseEvent(messages[0].Data); err != nil {
		return 1, nil // No worker has published it, which the sink reports.
	}
	if err := post(ctx, w.URL, messages[0].Data); err != nil {
		return 0, err
	}
	metrics.Deliveries.WithLabelValues(WebhookName).Inc()
	return 1, nil
}

// client follows no redirect, since that would turn the request into a GET and drop its body.
var client = &http.Client{
	Timeout:       10 * time.Second,
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// post sends JSON. Its errors never hold the URL, whose path or query is often a secret.
func post(ctx context.Context, address string, body []byte) error {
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
	// Reading the answer lets the connection be used again.
	_, _ = io.Copy(io.Discard, io.LimitReader(response.Body, 1<<16))
	if response.StatusCode/100 != 2 {
		return fmt.Errorf("the answer is %d %s", response.StatusCode, http.StatusText(response.StatusCode))
	}
	return nil
}
