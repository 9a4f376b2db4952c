"""The serial link, with pyvisa and pyvisa-py as the client."""

import sys

import pytest
from pytest import approx
from pyvisa import VisaIOError
from pyvisa.constants import ControlFlow

from hilbench.sim.instruments import Fault, server

pytest.importorskip("serial")
pytest.importorskip("termios")
pytestmark = pytest.mark.usefixtures("quirks")

PADDING = "*WAI;" * 37  # brings a message to about 200 characters


def smu_on_serial(lab, realism="field", **options):
    return lab.smu("keithley2400", link="serial", realism=realism, **options)[0]


@pytest.mark.parametrize(("realism", "ending"), [("field", b"\r"), ("ideal", b"\n")])
@pytest.mark.parametrize("sent", [b"\r", b"\n", b"\r\n"])
def test_2400_takes_any_terminator_and_in_the_field_replies_with_cr(lab, realism, ending, sent):
    smu = smu_on_serial(lab, realism)
    assert smu.endpoint.resource.startswith("ASRL/dev/")
    smu.write_raw(b"*OPC?" + sent)
    assert smu.read_raw() == b"1" + ending
    assert smu.endpoint.operations == 1


@pytest.mark.parametrize("baud", [9600, 57600])
def test_each_byte_takes_ten_bits_at_the_baud_rate(lab, baud):
    smu = smu_on_serial(lab, "ideal")
    smu.baud_rate = baud
    began = lab.clock.now()
    reply = smu.query("*IDN?")
    assert lab.clock.now() - began == approx((6 + len(reply)) * 10 / baud, abs=1e-3)


@pytest.mark.parametrize(
    ("realism", "flow", "level", "code"),
    [
        ("field", ControlFlow.none, 1, "-363"),
        ("field", ControlFlow.xon_xoff, 2, "0"),
        ("ideal", ControlFlow.none, 2, "0"),
    ],
)
def test_messages_back_to_back_overrun_without_xon_xoff(lab, realism, flow, level, code):
    smu = smu_on_serial(lab, realism)
    smu.flow_control = flow
    smu.write(PADDING + ":SOUR:VOLT 1")
    smu.write(PADDING + ":SOUR:VOLT 2")
    assert float(smu.query(":SOUR:VOLT?")) == level
    assert smu.query(":SYST:ERR?").split(",")[0] == code


def test_waiting_for_each_reply_loses_nothing(lab):
    smu = smu_on_serial(lab)
    assert [float(smu.query(f"{PADDING}:SOUR:VOLT {n};VOLT?")) for n in range(5)] == [*range(5)]


def test_ctrl_c_clears_a_2400_of_input_and_of_a_left_over_reply(lab, quirks):
    quirks.add("left a reply")
    assert smu_on_serial(lab).query("*OPC?") != "1"
    smu = smu_on_serial(lab)
    smu.write_raw(b":SOUR:VOLT 3\x03")
    assert smu.query("*OPC?;:SYST:ERR?") == '1;0,"No error"'


def test_ctrl_c_discards_a_late_reply(lab, monkeypatch):
    monkeypatch.setattr(server, "LATE_REPLY_WALL_SECONDS", 60)
    smu = smu_on_serial(lab, fault=Fault("late_reply"))
    smu.timeout = 50
    with pytest.raises(VisaIOError, match="VI_ERROR_TMO"):
        smu.query("*IDN?")
    smu.timeout = 5000
    smu.write_raw(b"\x03")
    assert smu.query("*OPC?") == "1"


def test_a_dropped_message_is_lost_and_the_port_can_be_reopened(lab):
    smu = smu_on_serial(lab, fault=Fault("link_drop"))
    smu.write(":SOUR:VOLT 2")
    assert smu.query("*OPC?") == "1"
    smu.close()
    assert float(lab.connect(smu.endpoint).query(":SOUR:VOLT?")) == 0


def test_a_2600b_speaks_tsp_on_its_serial_port_and_closes_twice(lab):
    smu, *_ = lab.smu("keithley2600", link="serial", realism="field")
    assert smu.query("print(localnode.linefreq)") == "5.00000e+01"
    smu.endpoint.close()


def test_windows_has_no_virtual_serial_link(lab, monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(ValueError, match="Windows"):
        smu_on_serial(lab)
