package meter

import "testing"

func TestNames(t *testing.T) {
	for want, names := range map[Naming][]string{
		Number: {
			"EAN", "EAN-code", "eanCode", "MPAN", "Meter #", "meter_number", "MeterNo", "Zählernummer", "Zähler-Nr.",
			"Za\u0308hlernummer", "N° de compteur", "Número de contador", "Mätarnummer", "Nr licznika", "MaLo-ID",
		},
		AccountNumber: {"Account No.", "Kundennummer", "numéro de contrat"},
		NumberIfLong:  {"NMI", "Codice POD", "prm"},
		MaybeNumber:   {"meter", "Sunspot number", "NO", "Anlagennummer", "Meter code", "EAN afname"},
		Amount:        {"Zählerstand", "Meter reading", "EAN total (kWh)", "rx_bytes"},
		Nothing:       {"mean", "temperature", "", "meter power"},
	} {
		for _, name := range names {
			if got := NamingOf(name); got != want {
				t.Errorf("%q: got %d, want %d", name, got, want)
			}
		}
	}
}
