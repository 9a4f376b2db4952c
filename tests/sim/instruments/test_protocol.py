"""The SCPI grammar (IEEE 488.2, SCPI-99), the socket and the faults of a link."""

import socket

import pytest

from hilbench.sim.instruments import Fault, serve_scope, serve_smu, serve_switch, server


@pytest.mark.parametrize(
    "command",
    [
        ":SOUR:VOLT 1.5",
        "source:voltage 1.5\r",
        ":SOURce1:VOLTage:LEVel:IMMediate:AMPLitude +15E-1",
        ":SOUR:VOLT:RANG 2;LEV 1.5;",
        ":SOUR:VOLT:RANG 2;*CLS;LEV 1.5",
        ":OUTP OFF; :sour:volt:ampl\t1.5",
    ],
)
def test_every_legal_spelling_sets_the_same_level(lab, command):
    smu, _ = lab.smu("keithley2450")
    smu.do(command)
    assert smu.numbers(":SOUR:VOLT?;:SYST:ERR:COUN?") == [1.5, 0]


@pytest.mark.parametrize(
    ("command", "code"),
    [
        (":SOURC:VOLT 1", -113),
        (":SOUR2:VOLT 1", -113),
        (":SOUR:VOLT:RANG 2;SOUR:VOLT 1", -113),
        (":SENS:CURR:PROT 1e-3", -113),  # the 2400's dialect
        (":NOTHING?", -113),
        (":NOTHING;:SOUR:VOLT 1", -113),
        ("\xb5\x00 ??", -113),
        (":SOUR:VOLT", -109),
        (":SOUR:VOLT 1,2", -108),
        (":SOUR:VOLT nan", -104),
        (":SOUR:VOLT 1e999", -222),
        (":SOUR:VOLT 211", -222),
        (":SOUR:VOLT:RANG 2;LEV 3.3", -222),
        (":SOUR:FUNC WATT", -224),
        (":SENS:FUNC CURR", -104),
        (':SENS:FUNC "CURR;:SOUR:VOLT 1"', -224),
        (":SOUR:VOLT? HIGH", -224),
    ],
)
def test_a_bad_command_is_queued_and_neither_answered_nor_obeyed(lab, command, code):
    smu, _ = lab.smu("keithley2450")
    smu.do(command)
    assert [smu.error(), smu.error(), smu.number(":SOUR:VOLT?")] == [code, 0, 0]


def test_named_values_are_those_of_the_manual(lab):
    smu, _ = lab.smu("keithley2400")
    assert smu.numbers(":CURR:PROT? MIN;PROT? MAX;PROT? DEF") == [-1.05, 1.05, 105e-6]
    assert smu.number(":CURR:NPLC MAX;NPLC?") == 10


def test_errors_show_in_the_status_registers_until_cleared(lab):
    smu, _ = lab.smu("keithley2450")
    smu.do(*[":NOTHING"] * 30, "*RST")
    assert smu.ask("*STB?;*ESR?;*ESR?") == "4;32;0"
    assert [smu.error() for _ in range(21)][-3:] == [-113, -350, 0]
    smu.do(":NOTHING", "*CLS;*OPC")
    assert smu.ask("*STB?;*ESR?") == "0;1"


@pytest.mark.parametrize(
    ("kind", "model", "identity", "no_error"),
    [
        ("smu", "keithley2400", "KEITHLEY INSTRUMENTS INC.,MODEL 2400,", '0,"No error"'),
        ("smu", "keithley2450", "KEITHLEY INSTRUMENTS,MODEL 2450,", '0,"No error;0;0 0"'),
        ("smu", "keysight-b2900", "Keysight Technologies,B2902A,", '+0,"No error"'),
        ("scope", "keysight-infiniivision", "KEYSIGHT TECHNOLOGIES,DSOX1204G,", '+0,"No error"'),
        ("scope", "rigol-ds1000z", "RIGOL TECHNOLOGIES,DS1054Z,", '0,"No error"'),
        ("scope", "rigol-dho", "RIGOL TECHNOLOGIES,DHO804,", '0,"No error"'),
    ],
)
def test_each_model_answers_in_its_own_form(lab, kind, model, identity, no_error):
    client, *_ = getattr(lab, kind)(model)
    assert client.ask("*IDN?").startswith(identity + "VIRTUAL1,")
    assert client.ask(":SYST:ERR?") == no_error
    client.do(":NOTHING?")
    assert client.error() == -113


def test_the_identity_can_be_replaced(lab):
    scope, _ = lab.scope("rigol-dho", idn="ACME,X1,VIRTUAL1,1")
    assert scope.ask("*IDN?") == "ACME,X1,VIRTUAL1,1"


def test_state_outlives_a_client_but_its_unfinished_message_does_not(lab):
    first, load = lab.smu("keithley2450")
    second = lab.connect(first.endpoint)
    first.do(":SOUR:VOLT 3;:OUTP ON")
    first.socket.sendall(b":SOUR:VOLT 30")
    first.socket.shutdown(socket.SHUT_WR)
    assert first.lines.read() == b""
    assert second.numbers(":SOUR:VOLT?;:OUTP?") == [3, 1]
    assert load.driven.output_on
    assert first.endpoint.operations == 3


def test_closing_hangs_up_and_refuses_new_clients(lab):
    smu, _ = lab.smu("keithley2450")
    smu.do()
    smu.endpoint.close()
    assert smu.lines.read() == b""
    with pytest.raises(ConnectionRefusedError):
        lab.connect(smu.endpoint)


def test_a_timed_out_instrument_obeys_but_does_not_answer(lab):
    smu, load = lab.smu("keithley2450", fault=Fault("smu_timeout", after=2))
    assert smu.ask("*OPC?") == "1"
    smu.write(":OUTP ON;*OPC?")
    smu.socket.shutdown(socket.SHUT_WR)
    assert smu.lines.read() == b""
    assert load.driven.output_on


def test_a_late_reply_answers_the_next_query_and_comes_only_once(lab, monkeypatch):
    monkeypatch.setattr(server, "LATE_REPLY_WALL_SECONDS", 0.5)
    smu, _ = lab.smu("keithley2450", fault=Fault("late_reply"))
    smu.socket.settimeout(0.05)
    smu.write("*CLS")
    smu.write("*OPC?")
    with pytest.raises(TimeoutError):
        smu.socket.recv(1)
    smu.socket.settimeout(10)
    assert smu.ask("*LANG?") == "1"
    monkeypatch.setattr(server, "LATE_REPLY_WALL_SECONDS", 60)
    assert lab.connect(smu.endpoint).ask("*LANG?") == "SCPI"


def test_a_dropped_link_loses_that_message_and_can_be_reopened(lab):
    smu, _ = lab.smu("keithley2450", fault=Fault("link_drop", after=2))
    assert smu.ask(":SOUR:VOLT 1;*OPC?") == "1"
    assert smu.ask(":SOUR:VOLT 2;*OPC?") == ""
    assert lab.connect(smu.endpoint).number(":SOUR:VOLT?") == 1


def test_what_cannot_be_served_is_refused_with_the_choices(lab):
    common = {"clock": lab.clock, "serial": "VIRTUAL1", "seed": 1}
    with pytest.raises(ValueError, match="keithley2450"):
        serve_smu("keithley9999", [], **common)
    with pytest.raises(ValueError, match="2 or 4"):
        serve_scope("rigol-dho", [], **common)
    with pytest.raises(ValueError, match="DAQM908A"):
        serve_switch({1: "34901A"}, None, **common)
    with pytest.raises(ValueError, match="late_reply"):
        Fault("usb_unplug")


def test_a_multiplexer_breaks_before_it_makes(lab):
    switch, relays = lab.switch()
    switch.do("ROUT:CLOS (@101,201)", "ROUT:CLOS (@102)")
    assert switch.ask("ROUT:CLOS? (@101:103,201);OPEN? (@101);DONE?") == "0,1,0,1;1;1"
    opened, closed = relays.moves[-2:]
    assert (opened[:2], closed[:2]) == ((101, False), (102, True))
    assert closed[2] - opened[2] == pytest.approx(4e-3)
    assert lab.clock.now() - closed[2] == pytest.approx(4e-3)


@pytest.mark.parametrize(
    ("command", "states"),
    [
        ("ROUT:CLOS (@303)", "1,1,1,1"),
        ("ROUT:CLOS:EXCL (@302,303)", "1,0,1,1"),
        ("ROUT:OPEN (@301)", "1,0,1,0"),
        ("SYST:CPON 300", "1,0,0,0"),
        ("ROUT:SCAN (@105:107)", "0,1,1,0"),
        ("SYST:CPON ALL", "0,0,0,0"),
        ("*RST", "0,0,0,0"),
    ],
)
def test_switch_commands_move_only_their_own_relays(lab, command, states):
    switch, relays = lab.switch()
    switch.do("ROUT:CLOS (@140,301:302)", command)
    assert switch.ask("ROUT:CLOS? (@140,301:303)") == states
    coils = {channel: closed for channel, closed, _ in relays.moves}
    assert ",".join(str(int(coils.get(n, 0))) for n in (140, 301, 302, 303)) == states


@pytest.mark.parametrize("channels", ["(@101,141)", "(@321)", "(@401)", "101", "(@1x)"])
def test_a_list_with_a_missing_channel_moves_nothing(lab, channels):
    switch, relays = lab.switch()
    switch.do(f"ROUT:CLOS {channels}")
    assert switch.error() != 0
    assert relays.moves == []


def test_the_switch_names_its_cards_and_scan_list(lab):
    switch, _ = lab.switch()
    assert switch.ask("SYST:CTYP? 3").split(",")[1] == "DAQM903A"
    assert switch.ask("ROUT:SCAN (@101:102);SCAN?") == "#210(@101,102)"
