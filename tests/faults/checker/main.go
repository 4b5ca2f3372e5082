// Checks a history, one JSON call to a line, for linearizability with Porcupine.
//
//	checker HISTORY
//
// The exit status is 0 if it is linearizable, 1 if it is not, and 2 without a verdict. For a key that
// fails, it prints the first call that fits no order, and draws the key's history as HISTORY.html.
package main

import (
	"encoding/json"
	"fmt"
	"os"
	"sort"
	"time"

	"github.com/anishathalye/porcupine"
)

const (
	timeoutPerKey = time.Minute
	callsShown    = 6
)

func must(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, "checker:", err)
		os.Exit(2)
	}
}

func readByKey(path string) map[string][]call {
	file, err := os.Open(path)
	must(err)
	defer file.Close()
	byKey := map[string][]call{}
	for decoder := json.NewDecoder(file); decoder.More(); {
		var c call
		must(decoder.Decode(&c))
		must(c.validate())
		byKey[c.Key] = append(byKey[c.Key], c)
	}
	if len(byKey) == 0 {
		must(fmt.Errorf("%s has no calls", path))
	}
	return byKey
}

// explain prints the end of the longest legal order, and the earliest answer that is not in it.
func explain(history []porcupine.Operation, info porcupine.LinearizationInfo) {
	var longest []int
	for _, order := range info.PartialLinearizations()[0] {
		if len(order) > len(longest) {
			longest = order
		}
	}
	show := func(label string, index int) {
		c := history[index].Input.(call)
		when := time.Unix(0, c.Began).Format("15:04:05.000")
		fmt.Printf("  %-6s %s +%v client %d: %v\n", label, when, time.Duration(c.Ended-c.Began), c.Client, c)
	}
	placed := map[int]bool{}
	for position, index := range longest {
		placed[index] = true
		if position >= len(longest)-callsShown {
			show("after", index)
		}
	}
	stuck := -1
	for index, operation := range history {
		if !placed[index] && (stuck < 0 || operation.Return < history[stuck].Return) {
			stuck = index
		}
	}
	show("cannot", stuck)
}

func main() {
	if len(os.Args) != 2 {
		must(fmt.Errorf("usage: checker HISTORY"))
	}
	byKey := readByKey(os.Args[1])
	var keys []string
	for key := range byKey {
		keys = append(keys, key)
	}
	sort.Strings(keys)

	var undecided []string
	for _, key := range keys {
		history := operations(byKey[key])
		switch porcupine.CheckOperationsTimeout(model, history, timeoutPerKey) {
		case porcupine.Unknown:
			undecided = append(undecided, key)
		case porcupine.Illegal:
			fmt.Printf("not linearizable at key %s\n", key)
			_, info := porcupine.CheckOperationsVerbose(model, history, timeoutPerKey)
			explain(history, info)
			must(porcupine.VisualizePath(model, info, os.Args[1]+".html"))
			os.Exit(1)
		}
	}
	if len(undecided) > 0 {
		must(fmt.Errorf("no verdict within %v on %v", timeoutPerKey, undecided))
	}
	fmt.Println("linearizable")
}
