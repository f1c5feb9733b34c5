package settings

import (
	"cmp"
	"errors"
	"fmt"

	"fleetfilter/internal/mqtt"
)

// MQTTBroker checks the settings for MQTT. It returns nil if there are none.
func (s *Settings) MQTTBroker() (*mqtt.Broker, error) {
	hasWork := len(s.MQTTTopics) > 0 || s.ResultsPrefix() != ""
	switch {
	case s.MQTTRebirth && len(s.MQTTTopics) == 0:
		return nil, errors.New("MQTT_SPARKPLUG_REBIRTH needs MQTT_URL and MQTT_TOPICS, such as 'spBv1.0/#'")
	case s.MQTTURL == "" && hasWork:
		return nil, errors.New("MQTT_TOPICS, MQTT_RESULTS and MQTT_DISCOVERY need a broker in MQTT_URL")
	case s.MQTTURL == "":
		return nil, nil
	case !hasWork:
		return nil, errors.New("MQTT_URL needs MQTT_TOPICS, such as 'zigbee2mqtt/+', or MQTT_RESULTS")
	}
	if err := s.checkFilters(); err != nil {
		return nil, fmt.Errorf("MQTT_TOPICS: %w", err)
	}
	b, err := mqtt.ParseURL(s.MQTTURL)
	if err != nil {
		return nil, fmt.Errorf("MQTT_URL: %w", err)
	}
	if !b.IsEncrypted() && s.MQTTCA+s.MQTTCert != "" {
		return nil, errors.New("MQTT_CA_FILE and MQTT_CERT_FILE need an MQTT_URL with mqtts:// or wss://")
	}
	b.User = cmp.Or(s.MQTTUser, b.User)
	b.Password = cmp.Or(s.MQTTPassword, b.Password)
	b.Version = s.MQTTVersion
	b.ClientID = s.MQTTClientID
	b.TLS, err = mqtt.LoadTLS(s.MQTTCA, s.MQTTCert, s.MQTTKey)
	return b, err
}

func (s *Settings) checkFilters() error {
	for _, filter := range s.MQTTTopics {
		if err := mqtt.CheckFilter(filter); err != nil {
			return err
		}
		if prefix := s.ResultsPrefix(); prefix != "" && mqtt.IsUnder(filter, prefix) {
			return fmt.Errorf("%q lies under MQTT_RESULTS, which is never taken in; choose another prefix", filter)
		}
	}
	return nil
}

// ResultsPrefix is never empty with discovery, since Home Assistant reads the results.
func (s *Settings) ResultsPrefix() string {
	if len(s.MQTTDiscovery) > 0 {
		return cmp.Or(s.MQTTResults, "fleetfilter")
	}
	return s.MQTTResults
}
