// rueidis with its defaults, which turn client-side caching on for every connection, a sentinel's
// too. test_applications.py says what these programs do.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/redis/rueidis"
)

// add also stores the number under "last", and then waits for the cache to give up its older value.
func add(ctx context.Context, client rueidis.Client, number string) error {
	for _, result := range client.DoMulti(ctx,
		client.B().Sadd().Key("done").Member(number).Build(),
		client.B().Set().Key("last").Value(number).Build()) {
		if result.Error() != nil {
			return result.Error()
		}
	}
	fmt.Println("acknowledged", number)
	for deadline := time.Now().Add(30 * time.Second); time.Now().Before(deadline); {
		result := client.DoCache(ctx, client.B().Get().Key("last").Cache(), time.Hour)
		last, err := result.ToString()
		if err != nil || (last == number && result.IsCacheHit()) {
			return err
		}
		time.Sleep(time.Millisecond)
	}
	log.Fatalf("the cache never came to hold %s", number)
	return nil
}

func main() {
	client, err := rueidis.NewClient(rueidis.ClientOption{
		InitAddress: strings.Split(os.Getenv("SENTINELS"), ","),
		Password:    os.Getenv("PASSWORD"),
		Sentinel:    rueidis.SentinelOption{MasterSet: os.Getenv("GROUP")},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer client.Close()
	for number := 1; ; number++ {
		if _, err := os.Stat("go-on"); err == nil {
			return
		}
		err := add(context.Background(), client, strconv.Itoa(number))
		// Until a sentinel names the successor, rueidis redials the old master, whatever its role.
		refusal, refused := rueidis.IsRedisErr(err)
		if refused && !refusal.IsLoading() && !strings.HasPrefix(refusal.Error(), "READONLY") {
			log.Fatal(err)
		} else if err != nil {
			fmt.Println("failed:", err)
		}
		time.Sleep(5 * time.Millisecond)
	}
}
