"""Turns a family and a seed into rounds of commands."""

import functools
import random
from typing import NamedTuple

from .families import FAMILIES, PRELUDE
from .grammar import compile_template
from .newer_families import NEWER_FAMILIES
from .vocabulary import Vocabulary

ROUND_LENGTH = 100
MUTATION_RATE = 0.1


class Step(NamedTuple):
    words: tuple
    in_multi: bool = False

    @property
    def name(self):
        return self.words[0].upper()

    def has(self, word):
        return word in (own.upper() for own in self.words[1:])

    def __str__(self):
        text = " ".join(_shown(word) for word in self.words[:24])
        more = f" ... ({len(self.words)} words)" if len(self.words) > 24 else ""
        return f"MULTI; {text}{more}; EXEC" if self.in_multi else text + more


def step(*words):
    return Step(tuple(str(word) for word in words))


def _shown(word):
    if len(word) > 40:
        return f"<{len(word)} x {word[0]!r}>"
    plain = word and all("!" <= letter <= "~" and letter not in "\"'\\" for letter in word)
    return word if plain else '"' + word.encode("unicode_escape").decode() + '"'


def _lines(text):
    return [line.strip() for line in text.splitlines() if line.strip()]


@functools.cache
def _templates(family):
    return [(line[0], compile_template(line.lstrip("&="))) for line in _lines(family)]


def _mutate(words, vocabulary):
    """One slip: a word lost, replaced or added, the tail cut off, or all in lower case."""
    at = vocabulary.random.randrange(1, len(words) + 1)
    junk = vocabulary.draw("junk")
    return vocabulary.random.choice([
        words[:at] + words[at + 1:],
        words[:at] + junk + words[at + 1:],
        words[:at] + junk + words[at:],
        words[:at],
        [word.lower() if word.isalpha() else word for word in words],
    ])


def make_round(family_name, seed, number):
    """Each round stands alone: it starts from an empty server, and has its own generator."""
    family = FAMILIES.get(family_name) or NEWER_FAMILIES[family_name].family
    vocabulary = Vocabulary(random.Random(f"{family_name}/{seed}/{number}"), family.key_types)
    steps = [step(*line.split()) for line in _lines(PRELUDE + family.prelude)]
    for _ in range(ROUND_LENGTH):
        mark, expand = vocabulary.random.choice(_templates(family.templates))
        words = expand(vocabulary)
        if mark != "=" and vocabulary.random.random() < MUTATION_RATE:
            words = _mutate(words, vocabulary)
        steps.append(Step(tuple(words), in_multi=mark == "&"))
    return steps
