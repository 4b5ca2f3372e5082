package main

import (
	"fmt"
	"math"
	"sort"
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

	turn int // Of a take without an answer: its place among those, from 1, by when they began.
	// Of an append whose token somebody saw: the list that came before that token.
	onto *string
}

type state struct {
	list  string
	takes int // How many of the takes without an answer have taken effect.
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
	Init: func() any { return state{} },
	Step: func(before, input, _ any) (bool, any) {
		s, c := before.(state), input.(call)
		possible := c.Outcome == "unknown" || c.Saw == s.list
		switch {
		case c.turn != 0:
			return c.turn == s.takes+1, state{c.Token, c.turn}
		case c.Kind == "append":
			return c.onto == nil || *c.onto == s.list, state{strings.TrimSpace(s.list + " " + c.Token), s.takes}
		case c.Kind == "replace" || c.Kind == "swap" || c.Kind == "take":
			return possible, state{c.Token, s.takes}
		}
		return possible, s
	},
	DescribeOperation: func(input, _ any) string { return input.(call).String() },
}

// operations leaves out the calls on one key that cannot have had an effect that anybody saw.
//
// A call without an answer may take effect at any later time, so each one that stays would double the
// search. Three facts keep it small. A write has taken effect by the time that somebody has seen its
// token. An append found the list as it stood before that token. And takes are all alike, so if any
// order of them fits, the order in which they began does.
func operations(calls []call) []porcupine.Operation {
	seenBy := map[string]int64{}
	onto := map[string]*string{}
	for _, c := range calls {
		tokens := strings.Fields(c.Saw)
		for i, token := range tokens {
			if onto[token] == nil {
				before := strings.Join(tokens[:i], " ")
				onto[token] = &before
			}
			if earliest, seen := seenBy[token]; !seen || c.Ended < earliest {
				seenBy[token] = c.Ended
			}
		}
	}
	sort.SliceStable(calls, func(i, j int) bool { return calls[i].Began < calls[j].Began })
	var kept []porcupine.Operation
	takes := 0
	for _, c := range calls {
		c.onto = onto[c.Token]
		returned := c.Ended
		if earliest, seen := seenBy[c.Token]; c.Outcome == "unknown" && c.Kind == "take" {
			takes++
			c.turn, returned = takes, math.MaxInt64
		} else if c.Outcome == "unknown" && seen {
			// A token that was seen before it was written fits no order either way.
			if returned = earliest; returned < c.Began {
				returned = c.Began
			}
		} else if c.Outcome != "ok" {
			continue
		}
		kept = append(kept, porcupine.Operation{ClientId: c.Client, Input: c, Call: c.Began, Return: returned})
	}
	return kept
}
