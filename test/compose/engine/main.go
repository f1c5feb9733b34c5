// Command engine prints the path of ClickHouse's engine, which it fetches if need be.
package main

import (
	"context"
	"fmt"
	"log"
	"os"

	"fleetfilter/internal/embedded"
)

func main() {
	path, err := embedded.Engine(context.Background(), os.Getenv("CHDB_LIB_PATH"))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(path)
}
