"""Commands with more keys than are prefetched at once."""

import random

import pytest


@pytest.mark.parametrize("count", [2, 31, 32, 33, 64, 65, 1000])
def test_keys_are_taken_in_order_with_their_repeats(fleet, count):
    server, chance, model = fleet.node(), random.Random(count), {}

    def some_keys():
        return [b"k" * chance.randrange(2) * 20 + b"%d" % chance.randrange(count)
                for _ in range(count)]

    for _ in range(10):
        pairs = [(key, chance.randbytes(chance.choice([0, 8, 100]))) for key in some_keys()]
        server("MSET", *(word for pair in pairs for word in pair))
        model.update(pairs)
        keys = some_keys()
        assert server("MGET", *keys) == [model.get(key) for key in keys]
        assert server("EXISTS", *keys) == sum(key in model for key in keys)
        assert server("DEL", *keys) == sum(model.pop(key, None) is not None for key in keys)
        assert sorted(server("KEYS", "*")) == sorted(model)
