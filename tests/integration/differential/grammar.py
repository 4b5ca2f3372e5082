"""Templates for commands, written much as Redis documents their syntax.

    SET key value [NX|XX]    lower-case words are drawn from the vocabulary; the rest are literal
    [a|b]  one or none       (a|b)  exactly one       a...  one to four       'a'  literal
"""

import re

_TOKEN = re.compile(r"'[^']*'|\.\.\.|[][()|]|(?:(?!\.\.\.)[^][()|\s])+")


def compile_template(template):
    """Returns a function from a Vocabulary to a list of words."""
    tokens = _TOKEN.findall(template)[::-1]
    expand = _choice(tokens)
    assert not tokens, f"unbalanced template: {template}"
    return expand


def _choice(tokens):
    branches = [_sequence(tokens)]
    while tokens and tokens[-1] == "|":
        tokens.pop()
        branches.append(_sequence(tokens))
    return lambda words: words.random.choice(branches)(words)


def _sequence(tokens):
    parts = []
    while tokens and tokens[-1] not in ("|", "]", ")"):
        part = _atom(tokens)
        if tokens and tokens[-1] == "...":
            tokens.pop()
            part = _repeated(part)
        parts.append(part)
    return lambda words: [word for part in parts for word in part(words)]


def _repeated(part):
    return lambda words: [word for _ in range(words.random.randint(1, 4)) for word in part(words)]


def _atom(tokens):
    token = tokens.pop()
    if token in "[(":
        inner = _choice(tokens)
        assert tokens.pop() == {"[": "]", "(": ")"}[token]
        if token == "(":
            return inner
        return lambda words: inner(words) if words.random.random() < 0.4 else []
    if token[0].islower():
        return lambda words: words.draw(token)
    return lambda words: [token.strip("'")]
