package mqtt

import (
	"context"
	"crypto/rand"
	"fmt"

	"fleetfilter/internal/record"
)

// Erase removes what is retained on the broker of some series, given the kinds of the events that each has had.
// Home Assistant drops a sensor whose announcement is removed.
func (r *Results) Erase(ctx context.Context, kindsBySeries map[record.Name][]string) error {
	s, err := r.Broker.connect(ctx, hello{clientID: "fleetfilter-" + rand.Text()[:10]})
	if err != nil {
		return err
	}
	defer s.close()
	announcer := newAnnouncer(r, nil)
	for name, kinds := range kindsBySeries {
		series := record.SeriesTopic(name.Sensor, name.Field)
		topics := []string{r.Prefix + "/" + series}
		for _, kind := range kinds {
			topics = append(topics, r.Prefix+eventLevel+kind+"/"+series)
		}
		if r.Discovery.isOn() {
			announcement := announcer.announcement(name.Sensor, name.Field, quantity{})
			topics = append(topics, r.Prefix+availabilityLevel+series, announcement.topic)
		}
		for _, topic := range topics {
			if err := s.deliver(outgoing{topic: topic}, manners[0]); err != nil {
				return fmt.Errorf("removing %q: %w", topic, s.explain(err))
			}
		}
	}
	return nil
}
