"""The README's chart: a bar for each headline figure, against a line for Redis."""

from collections.abc import Sequence
from html import escape

from benchmarks.figures import Figure

WIDTH, ROW, LABELS, MARGIN = 760, 24, 330, 16
BARS = WIDTH - LABELS - 4 * MARGIN
AHEAD, BEHIND, INK = "#1a7f64", "#b7791f", "#24292f"


def draw(figures: Sequence[Figure]) -> str:
    scale = BARS / max(1.0, *(figure.ratio for figure in figures))
    shapes: list[str] = []
    y = MARGIN
    for title, higher_is_better in (
        ("Speed: longer is better", True),
        ("Time and memory: shorter is better", False),
    ):
        y += ROW
        shapes.append(_text(MARGIN, y - 8, title, 'font-weight="bold"'))
        for figure in figures:
            if figure.higher_is_better == higher_is_better:
                shapes += _bar(figure, y, scale)
                y += ROW
    redis = LABELS + scale
    shapes.insert(0, f'<path d="M{redis:.0f} {MARGIN + ROW - 4}V{y}" stroke="{INK}" stroke-dasharray="3"/>')
    shapes.append(_text(redis, MARGIN + ROW - 8, "Redis 7.0 = 1", 'text-anchor="middle"'))
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{y + MARGIN}"'
        f' font-family="sans-serif" font-size="13" fill="{INK}">\n'
        '<rect width="100%" height="100%" rx="6" fill="#fff"/>\n' + "\n".join(shapes) + "\n</svg>\n"
    )


def _bar(figure: Figure, y: int, scale: float) -> list[str]:
    colour = AHEAD if (figure.ratio >= 1) == figure.higher_is_better else BEHIND
    length = max(figure.ratio * scale, 1)
    return [
        _text(LABELS - 8, y + 16, figure.name.replace("`", ""), 'text-anchor="end"'),
        f'<rect x="{LABELS}" y="{y + 4}" width="{length:.0f}" height="{ROW - 8}" fill="{colour}"/>',
        _text(WIDTH - MARGIN, y + 16, figure.ratio_text, 'text-anchor="end"'),
    ]


def _text(x: float, y: float, words: str, style: str) -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" {style}>{escape(words)}</text>'
