package notify

import (
	"encoding/base64"
	"net/url"
	"slices"
	"strings"
)

// secretsOf returns the parts of a URL that a receiver might repeat in an error.
func secretsOf(address *url.URL) []string {
	const shortest = 4 // Hiding a shorter word, such as v1 or api, would only garble the answer.
	isSeparator := func(r rune) bool { return strings.ContainsRune("/?&=", r) }
	secrets := strings.FieldsFunc(address.RequestURI()+"/"+address.Path, isSeparator)
	for _, values := range address.Query() {
		secrets = append(secrets, values...)
	}
	secrets = slices.DeleteFunc(secrets, func(part string) bool { return len(part) < shortest })
	if user := address.User; user != nil {
		password, _ := user.Password()
		secrets = append(secrets, base64.StdEncoding.EncodeToString([]byte(user.Username()+":"+password)), password)
	}
	return secrets
}

func without(secrets []string, text string) string {
	// The longest go first, since a shorter one may be a part of them.
	slices.SortFunc(secrets, func(a, b string) int { return len(b) - len(a) })
	for _, secret := range secrets {
		if secret != "" {
			text = strings.ReplaceAll(text, secret, "…")
		}
	}
	return text
}
