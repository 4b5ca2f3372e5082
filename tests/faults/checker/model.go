package main

import (
	"fmt"
	"math"
	"strings"

	"github.com/anishathalye/porcupine"
)

// A call is one line of a history. Each key holds a list of tokens, and no token is written twice.
//
//	read     gives the list; so do watch (under WATCH) and cached (from a cache that is still valid)
//	append   adds Token to it
//	replace  gives the list, and leaves only Token
//	swap     likewise, where the list is the one read under the WATCH that let this EXEC through
//	take     gives the list, and leaves nothing
type call struct {
	Client  int
	Node    string
	Key     string
	Kind    string
	Token   string
	Began   int64
	Ended   int64
	Outcome string // "ok", "refused" or "unknown"
	Saw     string // Tokens, with a space between them.
}

func (c call) String() string {
	request := strings.TrimSpace(c.Kind + " " + c.Token)
	if c.Outcome == "ok" && c.Kind != "append" {
		return fmt.Sprintf("%s on %s: [%s]", request, c.Node, c.Saw)
	}
	return fmt.Sprintf("%s on %s: %s", request, c.Node, c.Outcome)
}

func (c call) validate() error {
	if c.Outcome != "ok" && c.Outcome != "refused" && c.Outcome != "unknown" {
		return fmt.Errorf("no outcome is named %q", c.Outcome)
	}
	switch c.Kind {
	case "read", "watch", "cached", "append", "replace", "swap", "take":
		return nil
	}
	return fmt.Errorf("no kind of call is named %q", c.Kind)
}

var model = porcupine.Model{
	Init: func() any { return "" },
	Step: func(state, input, _ any) (bool, any) {
		list, c := state.(string), input.(call)
		possible := c.Outcome == "unknown" || c.Saw == list
		switch c.Kind {
		case "append":
			return true, strings.TrimSpace(list + " " + c.Token)
		case "replace", "swap", "take":
			return possible, c.Token
		}
		return possible, list
	},
	DescribeOperation: func(input, _ any) string { return input.(call).String() },
}

// operations leaves out the calls on one key that cannot have had an effect that anybody saw. A call
// without an answer may take effect at any later time, so each one that stays doubles the search.
func operations(calls []call) []porcupine.Operation {
	seen := map[string]bool{}
	for _, c := range calls {
		for _, token := range strings.Fields(c.Saw) {
			seen[token] = true
		}
	}
	var kept []porcupine.Operation
	for _, c := range calls {
		operation := porcupine.Operation{ClientId: c.Client, Input: c, Call: c.Began, Return: c.Ended}
		if c.Outcome == "unknown" && (c.Kind == "take" || seen[c.Token]) {
			operation.Return = math.MaxInt64
		} else if c.Outcome != "ok" {
			continue
		}
		kept = append(kept, operation)
	}
	return kept
}
