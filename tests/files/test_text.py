"""Encodings are told apart from a few words, and units are known in four languages."""

import pytest

from hilbench.files.text import decode_text
from hilbench.files.vocabulary import read_unit


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((text, "gbk") for text in ("参数,最大值", "0.5μA", "≤1uA", "甲", "25℃,±3")),
        *((text, "gbk") for text in ("參數,最大值,單位", "項目,規格")),
        *((text, "cp932") for text in ("項目,最大,単位", "部品,測定者,測定値", "パラメータ")),
        *((text, "cp932") for text in ("0.5μA", "≦1uA", "72±15%", "25℃", "時間(ms)", "60～80")),
        *((text, "cp1252") for text in ("0.5 µA", "Höchstwert", "Größe", "72±15%", "25 °C")),
        *((text, "cp1252") for text in ("it’s", "60–80", "„Prüfer“", "“tight”", "72±5 µA")),
    ],
)
def test_a_few_words_show_the_encoding(text, encoding):
    assert decode_text(f"a,{text}\n".encode(encoding), "file") == f"a,{text}\n"


@pytest.mark.parametrize(
    ("words", "unit"),
    [
        ("mV, millivolts, Milli-Volt, 毫伏, ミリボルト, mvolt, ｍＶ", (1e-3, "V")),
        ("µs, usec, microseconds, Mikrosekunden, 微秒, マイクロ秒", (1e-6, "s")),
        ("uA, microamps, Mikroampere, 微安, マイクロアンペア", (1e-6, "A")),
        ("kΩ, Kiloohm, kOhm, 千欧, キロオーム", (1e3, "Ω")),
        ("min, counts, V/div, milli", None),
    ],
)
def test_a_unit_is_known_by_symbol_and_by_word(words, unit):
    assert {read_unit(word) for word in words.split(", ")} == {unit}
