import io
from html.parser import HTMLParser

import numpy as np
from rich.console import Console

from opbayes.cli.summary import show

HOSTILE = '</title></svg><script>alert("x")</script><img src=x> $\\bad{$ {{ 7*7 }} & 火災'
LOSSES = (1 - (np.arange(40) * 17 % 40 + 0.5) / 40) ** -0.5


def pareto_losses(index, size=100):
    """A Pareto law's quantiles from 1 up, in no order."""
    return ((np.arange(size) * 37 % size + 0.5) / size) ** (-1 / index)


def terminal(results):
    show(results, Console(file=(stream := io.StringIO()), width=160, markup=False))
    return stream.getvalue()


class Page(HTMLParser):
    """A page's elements, and its text by the id of each section or tile that holds it."""

    def __init__(self, html):
        super().__init__()
        self.elements, self._open, self._texts = [], [], {}
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))
        if tag not in ("meta", "link"):
            self._open.append((tag, dict(attrs).get("id")))

    def handle_endtag(self, tag):
        assert self._open.pop()[0] == tag

    def handle_data(self, data):
        if self._open and self._open[-1][0] == "style":
            return
        for name in {"page", *(name for _, name in self._open if name)}:
            self._texts.setdefault(name, []).append(data)

    def text(self, name="page"):
        return " ".join(" ".join(self._texts[name]).split())

    def values(self, attribute):
        return [attrs[attribute] for _, attrs in self.elements if attribute in attrs]
