// go-redis as an application uses it. test_applications.py says what these programs do.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
)

var add = redis.NewScript("return redis.call('SADD', KEYS[1], ARGV[1])")

func connect(replica bool) *redis.Client {
	return redis.NewFailoverClient(&redis.FailoverOptions{
		MasterName:    os.Getenv("GROUP"),
		SentinelAddrs: strings.Split(os.Getenv("SENTINELS"), ","),
		Password:      os.Getenv("PASSWORD"),
		ReplicaOnly:   replica,
	})
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

// tour also asks for the replies that go-redis parses field by field.
func tour(ctx context.Context, master *redis.Client) {
	must(master.TxPipelined(ctx, func(queue redis.Pipeliner) error {
		queue.Set(ctx, "n", 1, 0)
		return queue.Incr(ctx, "n").Err()
	}))
	must(master.FunctionLoadReplace(ctx, "#!lua name=tour\n"+
		"redis.register_function('get', function(keys) return redis.call('GET', keys[1]) end)").Result())
	if n := must(master.FCall(ctx, "get", []string{"n"}).Int()); n != 2 {
		log.Fatalf("n is %d", n)
	}
	must(master.FunctionList(ctx, redis.FunctionListQuery{WithCode: true}).Result())
	must(master.FunctionStats(ctx).Result())
	must(master.ClientInfo(ctx).Result())
	must(master.Command(ctx).Result())
	must(master.SlowLogGet(ctx, -1).Result())
	must(master.XAdd(ctx, &redis.XAddArgs{Stream: "stream", Values: []string{"a", "1"}}).Result())
	must(master.XInfoStreamFull(ctx, "stream", 0).Result())

	replica := connect(true)
	defer replica.Close()
	if role := must(replica.Do(ctx, "ROLE").Slice()); role[0] != "slave" {
		log.Fatalf("a replica has the role %v", role)
	}
}

func main() {
	ctx, master := context.Background(), connect(false)
	tour(ctx, master)
	for number := 1; ; number++ {
		if _, err := os.Stat("go-on"); err == nil {
			break
		}
		var refusal redis.Error
		err := add.Run(ctx, master, []string{"done"}, number).Err()
		if errors.As(err, &refusal) && !redis.HasErrorPrefix(err, "LOADING") {
			log.Fatal(err)
		} else if err != nil {
			fmt.Println("failed:", err)
		} else {
			fmt.Println("acknowledged", number)
		}
		time.Sleep(5 * time.Millisecond)
	}
	tour(ctx, master)
}
