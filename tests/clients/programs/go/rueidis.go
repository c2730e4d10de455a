package main

import (
	"fmt"
	"log"
	"time"

	"github.com/redis/rueidis"
)

func connectRueidis(mode string, addresses []string) rueidis.Client {
	options := rueidis.ClientOption{InitAddress: addresses}
	if mode == "sentinel" {
		options.Sentinel.MasterSet = name
	}
	client, err := rueidis.NewClient(options)
	if err != nil {
		log.Fatal(err)
	}
	return client
}

func tune(command rueidis.Completed) rueidis.Completed {
	if tuned {
		return command.ToRetryable()
	}
	return command
}

func startRueidis(mode string, addresses []string) work {
	client := connectRueidis(mode, addresses)
	script := rueidis.NewLuaScript(source)
	if tuned {
		script = rueidis.NewLuaScriptRetryable(source)
	}
	go func() {
		for ; ; time.Sleep(100 * time.Millisecond) {
			log.Print(client.Receive(ctx, client.B().Subscribe().Channel(channel).Build(), func(m rueidis.PubSubMessage) {
				fmt.Println("heard", m.Message)
			}))
		}
	}()
	push := func(key, value string) rueidis.Completed {
		return tune(client.B().Rpush().Key(key).Element(value).Build())
	}
	last := func(key string) rueidis.Completed { return client.B().Lindex().Key(key).Index(-1).Build() }
	return work{
		"plain": func(key, value string) (string, error) {
			if err := client.Do(ctx, push(key, value)).Error(); err != nil {
				return "", err
			}
			return client.Do(ctx, last(key)).ToString()
		},
		"transaction": func(key, value string) (string, error) {
			multi, exec := tune(client.B().Multi().Build()), tune(client.B().Exec().Build())
			replies, err := client.DoMulti(ctx, multi, push(key, value), last(key), exec)[3].ToArray()
			if err != nil {
				return "", err
			}
			return replies[1].ToString()
		},
		"script": func(key, value string) (string, error) {
			return script.Exec(ctx, client, []string{key}, []string{value}).ToString()
		},
	}
}
