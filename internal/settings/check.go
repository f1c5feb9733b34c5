package settings

import (
	"fmt"
	"math"
	"net"
	"net/url"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/mqtt"
	"fleetfilter/internal/notify"
	"fleetfilter/internal/record"
	"fleetfilter/internal/sink/database"
	"fleetfilter/migrations"
)

// longestTTL keeps the time at which a row expires within the years of ClickHouse's DateTime.
const longestTTL = Duration(18250 * 24 * time.Hour)

// invalidField returns the name of the first field whose value is not allowed, or nothing.
func (s *Settings) invalidField() string {
	within := func(n *int, low, high int) bool { return n == nil || *n >= low && *n <= high }
	_, _, addrErr := net.SplitHostPort(s.HTTPAddr)
	for _, check := range []struct {
		field string
		ok    bool
	}{
		{"NATSPort", within(&s.NATSPort, 1, 65535)},
		{"NATSDomain", !strings.ContainsAny(s.NATSDomain, " \t\r\n.*>")},
		{"MQTTPort", within(&s.MQTTPort, 0, 65535)},
		{"NATSToken", s.NATSToken == "" || s.NATSUser == ""},
		{"NATSUser", (s.NATSUser == "") == (s.NATSPassword == "")},
		{"NATSCert", (s.NATSCert == "") == (s.NATSKey == "")},
		{"ClickHousePort", within(&s.ClickHousePort, 1, 65535)},
		{"ClickHouseHTTPPort", within(&s.ClickHouseHTTPPort, 1, 65535)},
		{"KeeperPath", s.KeeperPath == "" || migrations.IsKeeperPath(s.KeeperPath)},
		{"TableTTL", s.TableTTL == nil || s.TableTTL.zeroOrAtLeast(database.ShortestTTL) && *s.TableTTL <= longestTTL},
		{"HTTPAddr", s.HTTPAddr == off || addrErr == nil},
		{"AlertmanagerURLs", !slices.ContainsFunc(s.AlertmanagerURLs, isNoWebAddress)},
		{"WebhookURL", s.WebhookURL == "" || !isNoWebAddress(s.WebhookURL)},
		{"WebhookOrder", s.WebhookOrder == notify.OrderStream || s.WebhookOrder == notify.OrderAlertsFirst},
		{"MQTTCert", (s.MQTTCert == "") == (s.MQTTKey == "")},
		{"MQTTVersion", slices.Contains([]string{"", mqtt.Version5, mqtt.Version311}, s.MQTTVersion)},
		{"MQTTResults", s.MQTTResults == "" || mqtt.IsPrefix(s.MQTTResults)},
		{"MQTTDiscoveryPrefix", mqtt.IsPrefix(s.MQTTDiscoveryPrefix)},
		{"MQTTDiscovery", !slices.ContainsFunc(s.MQTTDiscovery, isNoPattern)},
		{"RulesReload", s.RulesReload.zeroOrAtLeast(time.Second)},
		{"Pipeline", regexp.MustCompile(`^[a-z0-9][a-z0-9_-]{0,31}$`).MatchString(s.Pipeline)},
		{"Partitions", within(s.Partitions, 1, 256)},
		{"Shards", within(s.Shards, 1, 256)},
		{"Replicas", within(s.Replicas, 1, 5)},
		{"Retention", s.Retention == nil || *s.Retention >= Duration(time.Second)},
		{"MaxBytes", s.MaxBytes == nil || *s.MaxBytes == 0 || *s.MaxBytes >= 1e6},
		{"Mode", slices.Contains([]string{"", broker.ModeReadings, broker.ModeBatches}, s.Mode)},
		{"InputSubjects", !slices.ContainsFunc(s.InputSubjects, isNoSubject)},
		{"SourceStream", !strings.ContainsAny(s.SourceStream, " \t.*>/\\")},
		{"MaxSeries", within(&s.MaxSeries, 0, math.MaxInt/2)},
		{"ForgetAfter", s.ForgetAfter.zeroOrAtLeast(time.Second)},
		{"Checkpoints", s.Checkpoints >= Duration(100*time.Millisecond)},
		{"LogFormat", s.LogFormat == "text" || s.LogFormat == "json"},
	} {
		if !check.ok {
			return check.field
		}
	}
	return ""
}

func isNoSubject(text string) bool {
	hasEmptyToken := slices.Contains(strings.Split(text, "."), "")
	return isNoPattern(text) || strings.ContainsAny(text, " \t") || hasEmptyToken
}

func isNoPattern(text string) bool { return record.CheckPattern(text) != nil }

func isNoWebAddress(text string) bool {
	address, err := url.Parse(text)
	if err != nil {
		return true
	}
	isWeb := address.Scheme == "http" || address.Scheme == "https"
	return !isWeb || address.Host == ""
}

func badSetting(field string) error {
	f, _ := reflect.TypeFor[Settings]().FieldByName(field)
	name := f.Tag.Get("env")
	if mayBeSecret := strings.HasSuffix(name, "TOKEN") || strings.HasSuffix(name, "URL"); mayBeSecret {
		return fmt.Errorf("%s is not allowed as set; it takes %s", name, f.Tag.Get("is"))
	}
	return fmt.Errorf("%s=%q is not allowed; it takes %s", name, os.Getenv(name), f.Tag.Get("is"))
}

// PatternWarnings names the patterns and filters that most likely match nothing.
func (s *Settings) PatternWarnings() (warnings []string) {
	for _, pattern := range s.InputSubjects {
		if advice := record.PatternAdvice(pattern); advice != "" {
			warnings = append(warnings, "INPUT_SUBJECTS: "+advice)
		}
	}
	for _, pattern := range s.MQTTDiscovery {
		if advice := record.PatternAdvice(pattern); advice != "" {
			warnings = append(warnings, "MQTT_DISCOVERY: "+advice)
		}
	}
	for _, filter := range s.MQTTTopics {
		if advice := mqtt.FilterAdvice(filter); advice != "" {
			warnings = append(warnings, "MQTT_TOPICS: "+advice)
		}
	}
	return warnings
}
