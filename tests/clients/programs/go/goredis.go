package main

import (
	"fmt"
	"time"

	"github.com/redis/go-redis/v9"
)

func connectGoRedis(mode string, addresses []string) redis.UniversalClient {
	switch mode {
	case "cluster":
		options := redis.ClusterOptions{Addrs: addresses}
		if tuned {
			options.ClusterStateReloadInterval = 5 * time.Second
		}
		return redis.NewClusterClient(&options)
	case "sentinel":
		return redis.NewFailoverClient(&redis.FailoverOptions{MasterName: name, SentinelAddrs: addresses})
	default:
		return redis.NewClient(&redis.Options{Addr: addresses[0]})
	}
}

func startGoRedis(mode string, addresses []string) work {
	client := connectGoRedis(mode, addresses)
	script := redis.NewScript(source)
	go func() {
		for message := range client.Subscribe(ctx, channel).Channel() {
			fmt.Println("heard", message.Payload)
		}
	}()
	return work{
		"plain": func(key, value string) (string, error) {
			if err := client.RPush(ctx, key, value).Err(); err != nil {
				return "", err
			}
			return client.LIndex(ctx, key, -1).Result()
		},
		"transaction": func(key, value string) (string, error) {
			queued := client.TxPipeline()
			queued.RPush(ctx, key, value)
			last := queued.LIndex(ctx, key, -1)
			_, err := queued.Exec(ctx)
			return last.Val(), err
		},
		"script": func(key, value string) (string, error) {
			return script.Run(ctx, client, []string{key}, value).Text()
		},
	}
}
