"""Refuses a limit whose title or note narrows it, because a limit is never read from those."""

import re
from collections.abc import Collection, Iterator
from contextlib import suppress

from hilbench.chips.conditions import Condition, meets
from hilbench.chips.model import Chip, Limit
from hilbench.errors import UsageError
from hilbench.files.quantities import Unreadable
from hilbench.files.table import Row
from hilbench.files.text import plain, quoted
from hilbench.files.vocabulary import meaning_of
from hilbench.results.limits_file.conditions import read_condition, written_condition
from hilbench.results.limits_file.entry import Entry

_LONGEST = 500  # characters
_ROOM_TEMPERATURE = 25.0
_NAMED = re.compile(
    r"([^\W\d]\w{0,30}) ?[=:] ?([-+]?\d(?:[-+\d.,~± ]{0,20}?(?:m?V|°C)"
    r"(?: ?(?:~|to) ?\+?[\d.]+ ?(?:V|°C)| ?± ?[\d.]+ ?%)?|[\d.]{0,8}$))",
    re.IGNORECASE,
)
# A note says where a limit holds if it has nothing else but these words.
_ONLY = re.compile(
    r"\b(?:only|for|at|and|nur|für|bei|und)\b|仅限?|适用于?|[在时時用]|のみ|[@(),;/&]",
    re.IGNORECASE,
)
# These may stand beside a supply or a temperature, as in "Limits at high temperature, 85 °C".
_BESIDE = re.compile(
    r"\b(?:limits?|spec\w*|values?|tests?|hot|cold|high|low|temp\w*|ambient|supply|grenzwerte?|"
    r"hochtemperatur|tieftemperatur|heiß|kalt)\b(?! ?=)[.:]?|"
    r"(?:[高低常室][温溫]|环境|周囲|[温溫]度|测试|試験|条件|"
    r"规格值?|規格値?|限值|电源|电压)(?! ?=):?|下$",
    re.IGNORECASE,
)


class Remarks:
    """Checks each limit against the rows above the table's header, and against its own notes."""

    def __init__(self, titles: list[Row], chip: Chip, parts: Collection[str]) -> None:
        self._chip, self._parts = chip, parts
        titles = [row for row in titles if not row.text.startswith("#")]
        self._conditions = [(row.where, each) for row in titles for each in _conditions(row.text)]
        self._titles = [(row.where, row.text) for row in titles]
        # Beside a label, such as "Max. rating", a lone value may be anything.
        self._cells = {
            plain(cell[:_LONGEST]): row.where
            for row in titles
            for cell in row.cells
            if cell and (cell == row.text or not row.cells[0])
        }

    def check(self, entry: Entry, limit: Limit, names_part: bool) -> None:
        """Raise UsageError if a remark keeps the limit to another part or to other conditions."""
        notes = [plain(note[:_LONGEST]) for note in entry.notes if not note.startswith("#")]
        for where, condition in self._conditions:
            self._check_condition(where, *condition, limit)
        for cell, where in self._cells.items():
            for condition in _note_conditions(cell, limit):
                self._check_condition(where, *condition, limit)
        for note in notes:
            if meaning_of(note, ["withdrawn"]):
                raise UsageError(
                    f"{entry.where} is marked {quoted(note)}, but would be used. "
                    "Remove the row, or begin it with #."
                )
            for condition in _note_conditions(note, limit):
                self._check_condition(entry.where, *condition, limit)
        if names_part:
            return
        lists = [n for n in notes if set(_ONLY.sub(" ", n).upper().split()) <= set(self._parts)]
        if self._titles:
            self._check_parts(self._titles[0][0], " ".join(text for _, text in self._titles))
            self._titles = []  # they say the same of every row
        # The place holds the name of a workbook's sheet.
        for text in (entry.place, *lists):
            self._check_parts(entry.where, text)

    def _check_parts(self, where: str, text: str) -> None:
        named = [part for part in self._parts if part in plain(text).upper()]
        if named and self._chip.name.upper() not in named:
            raise UsageError(
                f"{where} names the {named[0]} outside a part column, so its limit would be used "
                f'for the {self._chip.name} too. Give each row its part, or "all", in a column '
                'headed "part".'
            )

    def _check_condition(self, where: str, name: str, value: Condition, limit: Limit) -> None:
        usual = self._chip.supply.nominal_vdd if name == "vdd" else _ROOM_TEMPERATURE
        if name not in limit.when and not meets(name, usual, value):
            raise UsageError(
                f"{where} says {written_condition(name, value)} outside the conditions column, so "
                f"{limit.parameter} would be judged at {written_condition(name, usual)} too. "
                "Write it in that column. If it is only a remark, begin it with #."
            )


def _note_conditions(note: str, limit: Limit) -> Iterator[tuple[str, Condition]]:
    """Yield the conditions of a note that begins with one, or that is just "at 5 V" or "85 °C"."""
    bare = _ONLY.sub(" ", _BESIDE.sub(" ", re.sub(r"(?<=\d),(?=\d)", ".", note))).strip()
    if re.match(r"\W?\w+ ?=", bare):
        yield from _conditions(note)
    elif re.fullmatch(r"[-+]?[\d.]+ ?(?:°?C|度)", bare):
        yield from _conditions(f"temperature={bare.rstrip(' °C度')}°C")
    # Beside a limit in volts, a lone voltage is more likely another limit than a supply.
    elif re.fullmatch(r"[\d.]+ ?V", bare) and (limit.unit != "V" or bare != note):
        yield from _conditions(f"vdd={bare}")


def _conditions(text: str) -> Iterator[tuple[str, Condition]]:
    """Yield the supplies and temperatures that a text states, as in "(VDD=5V)"."""
    for word, value in _NAMED.findall(plain(text[:_LONGEST])):
        if name := meaning_of(word, ("vdd", "temperature")):
            with suppress(Unreadable):
                yield name, read_condition(name, value, ".")
