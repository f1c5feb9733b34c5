// Command engine prints the path of the ClickHouse engine, which it first fetches and checks if need be.
package main

import (
	"context"
	"fmt"
	"log"

	"fleetfilter/internal/embedded"
)

func main() {
	path, err := embedded.Engine(context.Background(), "")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(path)
}
