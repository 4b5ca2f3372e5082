"""Runs the examples of docs/cookbook.md, each of which ends by checking itself."""

import re

import pytest
import redis

from harness.binaries import ROOT

COOKBOOK = ROOT / "docs" / "cookbook.md"
RECIPES = COOKBOOK.read_text().split("\n## ")[1:]


@pytest.mark.parametrize("recipe", RECIPES, ids=lambda recipe: recipe.splitlines()[0])
def test_recipe(node, recipe):
    (code,) = re.findall(r"```python\n(.*?)```", recipe, re.DOTALL)
    assert "\nassert " in code
    with redis.Redis(node.host, node.port, decode_responses=True, socket_timeout=30) as client:
        exec(code, {"r": client})
