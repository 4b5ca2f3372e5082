// go-redis's cluster client. test_cluster_clients.py says what these programs do.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
)

func connect(replicas bool) *redis.ClusterClient {
	return redis.NewClusterClient(&redis.ClusterOptions{
		Addrs:       strings.Split(os.Getenv("NODES"), ","),
		Password:    os.Getenv("PASSWORD"),
		ReadOnly:    replicas,
		ReadTimeout: 10 * time.Second,
	})
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

// tour also asks for the replies that go-redis parses field by field.
func tour(ctx context.Context, cluster *redis.ClusterClient) {
	must(cluster.TxPipelined(ctx, func(queue redis.Pipeliner) error {
		queue.Set(ctx, "n", 1, 0)
		return queue.Incr(ctx, "n").Err()
	}))
	replicas := connect(true)
	defer replicas.Close()
	if n := must(replicas.Get(ctx, "n").Int()); n != 2 {
		log.Fatalf("n is %d", n)
	}
	must(cluster.ClusterShards(ctx).Result())
	must(cluster.ClusterLinks(ctx).Result())

	subscription := cluster.SSubscribe(ctx, "news")
	defer subscription.Close()
	must(subscription.Receive(ctx))
	must(cluster.SPublish(ctx, "news", "hello").Result())
	must(subscription.ReceiveMessage(ctx))
}

func main() {
	ctx, cluster := context.Background(), connect(false)
	tour(ctx, cluster)
	for number := 1; ; number++ {
		if _, err := os.Stat("go-on"); err == nil {
			break
		}
		tag := fmt.Sprintf("{%d}", number)
		if err := cluster.MSet(ctx, tag+":1", number, tag+":2", number).Err(); err != nil {
			fmt.Println("failed:", err)
		} else {
			fmt.Println("acknowledged", number)
		}
		time.Sleep(5 * time.Millisecond)
	}
	tour(ctx, cluster)
}
