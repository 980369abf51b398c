"""Runs `report`, and reads what it wrote as its readers would."""
import csv
import json
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import harness

SVG = "{http://www.w3.org/2000/svg}"


class Page(HTMLParser):
    """An HTML page's tags, its text, and its tables as lists of rows."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.text, self.tables, self.code = [], "", [], []
        self.inside = None
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        if tag == "table":
            self.tables.append([])
        elif tag == "tr":
            self.tables[-1].append([])
        elif tag in ("td", "th", "pre"):
            self.inside = self.code if tag == "pre" else self.tables[-1][-1]
            self.inside.append("")
        elif tag == "small":
            self.handle_data(" / ")

    def handle_endtag(self, tag):
        if tag in ("td", "th", "pre"):
            self.inside = None

    def handle_data(self, data):
        self.text += data
        if self.inside is not None:
            self.inside[-1] += data

    def tables_with(self, column):
        """Each as {first cell, without its details: {column: cell}}."""
        return [{re.split(" [/—] ", row[0])[0]: dict(zip(table[0], row)) for row in table[1:]}
                for table in self.tables if column in table[0]]

    def table(self, column):
        return self.tables_with(column)[0]


def texts_in(svg):
    return ["".join(text.itertext()) for text in ElementTree.parse(svg).iter(SVG + "text")]


def colours_in(svg):
    return set(re.findall(r"rgb\([\d,]+\)", svg.read_text()))


class ReportCase(harness.Case):
    def setUp(self):
        super().setUp()
        self.out = self.dir / "out"

    def save(self, results, name="results.json"):
        (self.dir / name).write_text(json.dumps(results))
        return name

    def report(self, *results, options=(), **how):
        names = [self.save(one, f"results-{i}.json") for i, one in enumerate(results)]
        return self.heapreplay("report", *options, "-o", "out", *names, **how)

    def page(self):
        return Page((self.out / "report.html").read_text(encoding="utf-8"))

    def rows(self, name="results.csv"):
        with open(self.out / name, newline="", encoding="utf-8") as file:
            return list(csv.DictReader(file, strict=True))

    def files(self):
        return {path.name: path.read_bytes() for path in self.out.iterdir()}
