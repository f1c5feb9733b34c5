package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/nats-io/nats.go"

	"fleetfilter/client"
)

func ExampleClient_Publish() {
	conn, err := nats.Connect(nats.DefaultURL)
	if err != nil {
		log.Fatal(err)
	}
	c := client.New(conn, client.Options{})
	err = c.Publish(context.Background(), "plant1.boiler",
		client.Reading{Field: "temp", Time: time.Now(), Value: 71.5, Unit: "°C"})
	if err != nil {
		log.Fatal(err)
	}
}

// A display starts with the present values, and then misses no change.
func ExampleClient_Snapshot() {
	ctx := context.Background()
	conn, err := nats.Connect(nats.DefaultURL, nats.MaxReconnects(-1))
	if err != nil {
		log.Fatal(err)
	}
	c := client.New(conn, client.Options{})
	latest, cursor, err := c.Snapshot(ctx, "plant1.>")
	if err != nil {
		log.Fatal(err)
	}
	for _, result := range latest {
		fmt.Println(result.Series(), result.Estimate)
	}

	subscription, err := c.Subscribe(ctx, "plant1.>", cursor)
	if err != nil {
		log.Fatal(err)
	}
	defer subscription.Close()
	for {
		switch record, err := subscription.Next(ctx); {
		case errors.Is(err, client.ErrGap):
			fmt.Println("some changes were missed:", err)
		case err != nil:
			log.Println(err)
			return
		case record.Event != nil:
			fmt.Println(record.Event.Series(), record.Event.Kind, record.Event.IsFiring)
		case record.Result.Status != client.Late:
			fmt.Println(record.Result.Series(), record.Result.Estimate)
		}
	}
}
