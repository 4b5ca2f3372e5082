"""A bar chart of ratios to the best peer, as SVG."""

import math
from html import escape
from pathlib import Path

COLOURS = ("#1f5fa8", "#e0912f")
WIDTH, LEFT, RIGHT, TOP, BAR, GAP = 760, 240, 30, 56, 9, 6


def _text(x, y, words, anchor="start", size=12):
    return (f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}" font-size="{size}">'
            f"{escape(words)}</text>")


def draw_ratios(path, ratios):
    """`ratios` maps each row's label to {series: ratio}."""
    series = list(next(iter(ratios.values())))
    most = math.ceil(max(max(row.values()) for row in ratios.values()) + 0.2)
    unit = (WIDTH - LEFT - RIGHT) / most
    pitch = BAR * len(series) + GAP
    bottom = TOP + pitch * len(ratios)
    parts = [f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {bottom + 24}" '
             f'width="{WIDTH}" font-family="sans-serif" fill="#222">',
             '<rect width="100%" height="100%" fill="#fff"/>',
             _text(12, 22, "Redoubt's requests per second, over the best of Redis and Valkey",
                   size=15)]
    for number, name in enumerate(series):
        x = LEFT + 90 * number
        parts += [f'<rect x="{x}" y="34" width="10" height="10" fill="{COLOURS[number]}"/>',
                  _text(x + 15, 43, name)]
    for step in range(most + 1):
        x = LEFT + step * unit
        parts += [f'<path d="M{x:.0f} {TOP - 4}V{bottom}" stroke="#ddd"/>',
                  _text(x, bottom + 15, f"{step}×", "middle")]
    for number, (label, row) in enumerate(ratios.items()):
        y = TOP + number * pitch
        parts.append(_text(LEFT - 8, y + (pitch - GAP) / 2 + 4, label, "end"))
        for colour, ratio in zip(COLOURS, row.values()):
            parts += [f'<rect x="{LEFT}" y="{y}" width="{ratio * unit:.0f}" height="{BAR - 1}" '
                      f'fill="{colour}"/>',
                      _text(LEFT + ratio * unit + 4, y + BAR - 1, f"{ratio:.1f}", size=9)]
            y += BAR
    parts.append(f'<path d="M{LEFT + unit:.0f} {TOP - 4}V{bottom}" stroke="#222"/></svg>')
    Path(path).write_text("\n".join(parts) + "\n")
