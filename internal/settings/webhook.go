package settings

import (
	"fmt"

	"fleetfilter/internal/notify"
	"fleetfilter/internal/record"
)

// Webhook checks the settings for a webhook. It returns nil if there is none.
func (s *Settings) Webhook() (hook *notify.Webhook, err error) {
	if s.WebhookURL == "" {
		return nil, nil
	}
	hook = &notify.Webhook{URL: s.WebhookURL, Order: s.WebhookOrder}
	if s.WebhookBody != "" {
		hook.Body, err = notify.ParseBody(s.WebhookBody, record.Pipeline(s.Pipeline))
	}
	if err != nil {
		return nil, fmt.Errorf("WEBHOOK_BODY: %w", err)
	}
	return hook, nil
}
