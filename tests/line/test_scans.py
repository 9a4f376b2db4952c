import io

import pytest

from hilbench.errors import UsageError
from hilbench.line.scans import SerialRule, feed_from_terminal, lines


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("chunk", [1, 4096])
def test_a_list_reads_the_same_however_it_was_saved(encoding, end, chunk):
    source = io.BytesIO(end.join(["007", "批次/1", "last"]).encode(encoding))
    found = [line for line in lines(lambda _: source.read(chunk)) if line]
    assert found == ["007", "批次/1", "last"]


def test_a_line_that_ends_in_cr_is_given_without_waiting_for_more():
    chunks = iter([b"A1\r"])
    assert next(lines(lambda _: next(chunks))) == "A1"


def test_an_endless_line_is_kept_short_and_refused():
    (line,) = lines(io.BytesIO(b"x" * 1_000_000 + b"\n").read)
    assert len(line) < 10_000
    with pytest.raises(UsageError, match="over the 200"):
        SerialRule(None, None).serial(line)


@pytest.mark.parametrize("text", ["SN12", "SN1234", "xSN123", "sn123", "", "SN123\nSN124"])
def test_the_pattern_must_match_the_whole_serial(text):
    rule = SerialRule("SN[0-9]{3}", "GOLD")
    assert (rule.serial(" SN123\r"), rule.serial("GOLD")) == ("SN123", "GOLD")
    with pytest.raises(UsageError):
        rule.serial(text)


@pytest.mark.parametrize("pattern", ["SN[", ""])
def test_a_bad_pattern_is_a_usage_error(pattern):
    with pytest.raises(UsageError, match="pattern"):
        SerialRule(pattern, None)


def test_a_scanners_second_enter_does_not_number_a_unit():
    offered = []
    feed_from_terminal(iter(["misread", ""]), offered.append)
    assert offered == ["misread"]


@pytest.mark.parametrize("data", [b"PK\x03\x04\x14\n]O\nok\n", b"\x01\n", b"a\x1b[2Jb\n"])
def test_a_workbook_or_control_codes_give_no_serial(data):
    (line,) = lines(io.BytesIO(data).read)
    with pytest.raises(UsageError, match="not one line of UTF-8 text"):
        SerialRule(None, None).serial(line)


def test_a_serial_is_the_same_under_an_input_method_or_caps_lock():
    rule = SerialRule(None, "GOLD-1")
    scans = ["ＳＮ－００１", "gold-1", "ＧＯＬＤ－１", "批次、7"]
    assert list(map(rule.serial, scans)) == ["SN-001", "GOLD-1", "GOLD-1", "批次、7"]
    with pytest.raises(UsageError, match="input method"):
        rule.serial("L1、SN。001")
    strict = SerialRule("SN[0-9]{3}", None)
    assert strict.serial("ＳＮ００１") == "SN001"
    with pytest.raises(UsageError, match="Caps Lock"):
        strict.serial("sn001")
