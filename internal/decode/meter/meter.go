// Package meter knows the names under which utilities give the number of a meter or of an account,
// for files and live messages alike. Such a number looks like a reading, and is none.
package meter

import (
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"fleetfilter/internal/decode/lex"
)

// Naming is what a name says about the numbers under it.
type Naming uint8

// The things that a name can say.
const (
	Nothing       Naming = iota
	Number               // They tell meters apart, as under "EAN" or "Zählernummer".
	AccountNumber        // They are those of a customer or a contract.
	NumberIfLong         // They tell meters apart if they are long. NMI is also a nautical mile.
	MaybeNumber          // They may label something, as under "Order no", but may also count or measure.
	Amount               // They are readings however long they are, as under "Total (Wh)".
)

var (
	schemes = lex.WordSet(`ean ean13 ean18 gsrn mpan mprn malo melo esiid zählpunkt zaehlpunkt zählpunktbezeichnung
		marktlokation messlokation matricola 表号 电表号 电表编号`)
	ambiguousSchemes = lex.WordSet("pod pdl prm pce pdr ppe nmi mirn icp cups eic")
	meterWords       = lex.WordSet(`meter meters metering zähler zaehler zahler stromzähler gaszähler wasserzähler
		compteur contador medidor contatore mätar mätare måler målepunkt målepunkts mittari mittarin licznika
		elektroměru счетчика счётчика serien serie série geräte geraete fabrik aansluit aansluiting anläggnings
		anschluss`)
	accountWords = lex.WordSet(`account acct customer contract kunden vertrags vertragskonto klant kund kunde
		client cliente contrat contrato compte cuenta`)
	numberWords = lex.WordSet("number num no nr nummer numero numéro número numer nº číslo номер id identifiant kennung")
	fillerWords = lex.WordSet("of de du del di do da point serial code codice código")
	amountWords = lex.WordSet(`wh kwh mwh varh kvarh j kj l m3 hz pa bytes octets bits total sum count counter energy
		volume value reading index import export consumption usage odometer pulses frequency zählerstand stand
		energie verbrauch summe wert meterstand verbruik consommation consumo lectura`)
)

// asWords spells out the signs for "number", and keeps whole the words that have a capital in the middle.
var asWords = strings.NewReplacer("#", " no ", "°", "o ", "MaLo", "malo", "MeLo", "melo")

// NamingOf reads a column's name or a key, in any case and with any marks between its words.
func NamingOf(name string) Naming {
	var words []string
	for _, word := range lex.Words(norm.NFC.String(asWords.Replace(name))) {
		words = append(words, splitCompound(word)...)
	}
	has := func(set map[string]bool) bool {
		return slices.ContainsFunc(words, func(word string) bool { return set[word] })
	}
	// hasOnly reports whether the name is about the things in a set, and about nothing else.
	hasOnly := func(things map[string]bool) bool {
		return has(things) && !slices.ContainsFunc(words, func(word string) bool {
			return !things[word] && !numberWords[word] && !fillerWords[word] && !meterWords[word]
		})
	}
	switch {
	case hasOnly(schemes), hasOnly(meterWords) && has(numberWords):
		return Number
	case hasOnly(accountWords) && has(numberWords):
		return AccountNumber
	case hasOnly(ambiguousSchemes):
		return NumberIfLong
	case has(amountWords):
		return Amount
	case has(numberWords), has(schemes), hasOnly(meterWords), hasOnly(accountWords):
		return MaybeNumber
	}
	return Nothing
}

// splitCompound takes the ending off a word such as "zählernummer" or "eancode".
func splitCompound(word string) []string {
	for _, ending := range []string{"nummer", "number", "numero", "code", "num", "nr", "no", "id"} {
		start, hasEnding := strings.CutSuffix(word, ending)
		isKnown := schemes[start] || ambiguousSchemes[start] || meterWords[start] || accountWords[start]
		if hasEnding && (isKnown || ending == "nummer" && start != "") {
			return []string{start, ending}
		}
	}
	return []string{word}
}

// LongDigits is the length from which a number under a name that is NumberIfLong tells meters apart.
const LongDigits = 10

// Digits returns the length of a text that is digits alone, and 0 for any other.
func Digits(text []byte) int {
	if lex.DigitsEnd(text, 0) < len(text) {
		return 0
	}
	return len(text)
}
