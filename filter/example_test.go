package filter_test

import (
	"fmt"
	"log"
	"math"
	"time"

	"fleetfilter/filter"
)

func Example() {
	f, err := filter.New("{model: random-walk, q: 0.01, r: 1, gate: 4}")
	if err != nil {
		log.Fatal(err)
	}
	start := time.Date(2026, 6, 1, 12, 0, 0, 0, time.UTC)
	for second, value := range []float64{20, 22, 85, math.NaN(), 21} {
		result, err := f.Add(filter.Reading{Time: start.Add(time.Duration(second) * time.Second), Value: value})
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%.1f ± %.1f %s\n", result.Estimate, 1.96*math.Sqrt(result.Variance), result.Status)
	}
	// Output:
	// 20.0 ± 2.0 ok
	// 21.0 ± 1.4 ok
	// 21.0 ± 1.4 outlier
	// 21.0 ± 1.4 missing
	// 21.0 ± 1.2 ok
}

func ExampleRestore() {
	f, _ := filter.New("{model: constant, r: 1}")
	now := time.Now()
	_, _ = f.Add(filter.Reading{Time: now, Value: 10})
	saved := f.Save()

	f, err := filter.Restore(saved)
	if err != nil {
		log.Fatal(err)
	}
	result, _ := f.Add(filter.Reading{Time: now.Add(time.Second), Value: 20})
	fmt.Println(result.Estimate)
	// Output: 15
}
