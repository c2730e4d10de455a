// The Go applications of ../../application.py: `clients go-redis|rueidis MODE PORT...`.
package main

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"strings"
)

var (
	name    = os.Getenv("NAME")
	channel = os.Getenv("CHANNEL")
	source  = os.Getenv("SCRIPT")
	tuned   = os.Getenv("TUNED") != ""
	ctx     = context.Background()
)

type work map[string]func(key, value string) (string, error)

func main() {
	var addresses []string
	for _, port := range os.Args[3:] {
		addresses = append(addresses, "127.0.0.1:"+port)
	}
	start := map[string]func(string, []string) work{"go-redis": startGoRedis, "rueidis": startRueidis}
	kinds := start[os.Args[1]](os.Args[2], addresses)
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		words := strings.Fields(lines.Text())
		if last, err := kinds[words[0]](words[1], words[2]); err != nil {
			fmt.Printf("error %q\n", err)
		} else {
			fmt.Println("ok", last)
		}
	}
}
