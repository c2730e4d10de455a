// Plays rounds with go-redis, as test_cluster_clients.py describes: `rounds PORT PREFIX`.
package main

import (
	"context"
	"fmt"
	"os"
	"strconv"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	keys  = 100
	pause = 100 * time.Millisecond
)

func play(ctx context.Context, client *redis.ClusterClient, prefix, round string) error {
	for index := range keys {
		key := fmt.Sprintf("%s:%d", prefix, index)
		if err := client.Set(ctx, key, round, 0).Err(); err != nil {
			return err
		}
		pipeline := client.Pipeline()
		pipeline.HSet(ctx, key+":hash", "round", round)
		field := pipeline.HGet(ctx, key+":hash", "round")
		if _, err := pipeline.Exec(ctx); err != nil {
			return err
		}
		value, err := client.Get(ctx, key).Result()
		if err != nil {
			return err
		}
		if value != round || field.Val() != round {
			return fmt.Errorf("wrote %s but read %s and %s", round, value, field.Val())
		}
	}
	return nil
}

func main() {
	client := redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{"127.0.0.1:" + os.Args[1]}})
	for round := 1; ; round++ {
		if err := play(context.Background(), client, os.Args[2], strconv.Itoa(round)); err != nil {
			fmt.Println("error", err)
		} else {
			fmt.Println("ok", round)
		}
		time.Sleep(pause)
	}
}
