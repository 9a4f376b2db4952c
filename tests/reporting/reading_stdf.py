"""An STDF file as pystdf reads it."""

from collections import defaultdict
from types import SimpleNamespace

from pystdf.IO import Parser


def read_stdf(report, path):
    report.write(path)
    records = defaultdict(list)

    def after_send(source, data):
        kind, values = data
        fields = dict(zip(kind.fieldNames, values, strict=True))
        records[type(kind).__name__.upper()].append(SimpleNamespace(**fields))

    with path.open("rb") as file:
        parser = Parser(inp=file)
        parser.addSink(SimpleNamespace(after_send=after_send))
        parser.parse()
    assert len(records["MRR"]) == 1  # pystdf is silent about a file cut short
    return records
