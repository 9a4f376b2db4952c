"""The quirks and timings of instruments in the field, against the reports that describe them."""

import time

import numpy as np
import pytest
from pytest import approx

from hilbench.sim.instruments import SMU_CHANNELS, Fault, server
from hilbench.sim.instruments.scope import infiniivision
from tests.sim.instruments.fakes import WallClock
from tests.sim.instruments.test_scopes import DHO, DS1000Z, KEYSIGHT, Scope, every_model
from tests.sim.instruments.test_smus import CURRENT, powered

pytestmark = pytest.mark.usefixtures("quirks")


def seconds(lab, action):
    before = lab.clock.now()
    action()
    return lab.clock.now() - before


def take_record(scope, channels):
    """The shortest recipe: arm, poll until stopped, then read each channel."""
    scope.link.write(":SING")
    while scope.model != KEYSIGHT and scope.stopped():
        pass
    assert any(scope.stopped() for _ in range(100))
    for number in range(1, channels + 1):
        scope.link.write(f":WAV:SOUR CHAN{number}")
        volts = scope.read()[1]
        assert len(volts)
    return volts


@pytest.mark.parametrize(
    ("model", "channels", "rate"),
    [(DHO, 1, 3.31), (DHO, 2, 2.90), (DHO, 4, 1.65), (KEYSIGHT, 1, 3.3), (KEYSIGHT, 4, 2.5)],
)
def test_records_come_at_the_rate_that_ngscopeclient_measured(lab, model, channels, rate):
    scope = Scope(lab, model, realism="field")
    scope.do(":TIM:SCAL 1e-4", *(f":CHAN{n + 1}:DISP 1" for n in range(channels)))
    assert 1 / seconds(lab, lambda: take_record(scope, channels)) == approx(rate, rel=0.15)


def test_dho_queries_take_as_long_as_in_the_logs(lab):
    scope, _ = lab.scope(DHO, realism="field")
    assert 0.023 <= seconds(lab, lambda: scope.ask("*OPC?")) <= 0.033
    assert 0.120 <= seconds(lab, lambda: scope.ask("*IDN?")) <= 0.145


def test_ds1000z_sends_a_megabyte_a_second(lab):
    scope = Scope(lab, DS1000Z, realism="field")
    scope.do(":ACQ:MDEP 1200000;:WAV:STOP 250000")
    take_record(scope, 1)
    assert seconds(lab, lambda: scope.link.block(":WAV:DATA?", 9)) == approx(0.25 + 0.07, abs=0.01)


@pytest.mark.parametrize("model", SMU_CHANNELS)
def test_an_smu_takes_2_ms_over_a_query(lab, model):
    smu, *_ = lab.smu(model, realism="field")
    assert seconds(lab, lambda: smu.ask("*OPC?")) == approx(2e-3, rel=0.02)


def test_each_poll_of_a_long_record_takes_its_time(lab):
    scope = Scope(lab, KEYSIGHT, realism="field")
    scope.do(":TIM:SCAL 0.1;:SING")
    polls = next(count for count in range(100) if scope.stopped())
    assert polls == approx(1.2 / 0.02, abs=3)


def test_ds1000z_states_the_old_timebase_until_a_query_and_the_record_have_ended(lab):
    scope, _ = lab.scope(DS1000Z, realism="field")
    scope.write(":TIM:SCAL 0.1")
    assert scope.number(":TIM:SCAL?") == 1e-6
    lab.wait(0.1)
    assert scope.number(":TIM:SCAL?") == 0.1
    scope.do(":TIM:SCAL 0.001")
    assert scope.number(":TIM:SCAL?") == 0.1
    lab.wait(1.3)
    assert scope.number(":TIM:SCAL?") == 0.001
    assert scope.number(":TIM:SCAL 0.002;:ACQ:MDEP 12000;:TIM:SCAL?") == 0.002


def test_dho_opc_gives_0_at_least_eleven_times_and_perhaps_never_1(lab, quirks):
    scope, _ = lab.scope(DHO, realism="field")
    scope.write("*RST")
    assert [scope.ask("*OPC?") for _ in range(11)] == ["0"] * 11
    lab.wait(2)
    assert scope.ask("*OPC?") == "1"
    quirks.add("*OPC? stays 0 after a reset")
    scope.do("*RST")
    lab.wait(100)
    assert scope.ask("*OPC?") == "0"


def test_dho_shows_a_new_sample_rate_only_after_a_trigger(lab):
    scope = Scope(lab, DHO, realism="field")
    take_record(scope, 1)
    assert scope.link.number(":TIM:SCAL 2e-3;:ACQ:SRAT?") == 10_000 / 10e-3
    take_record(scope, 1)
    assert scope.link.number(":ACQ:SRAT?") == 10_000 / 20e-3


@pytest.mark.parametrize(("pause", "heard"), [(0, "+0"), (0.02, "+1")])
def test_infiniivision_misses_what_comes_within_20_ms_of_a_reset(lab, quirks, pause, heard):
    quirks.add("deaf after a reset")
    scope, _ = lab.scope(KEYSIGHT, realism="field")
    scope.do()
    began = lab.clock.now()
    scope.write("*RST")
    lab.wait(pause)
    scope.write("*ESE 1;*ESE?" if not pause else "*ESE 1")
    assert scope.ask("*ESE?") == heard
    assert lab.clock.now() - began > 1


def test_infiniivision_is_silent_for_10_s_on_every_new_connection(lab, quirks):
    quirks.add("silent after connecting")
    began = lab.clock.now()
    scope, _ = lab.scope(KEYSIGHT, realism="field")
    scope.do()
    lab.connect(scope.endpoint).do()
    scope.do()
    assert lab.clock.now() - began == approx(20, abs=0.1)


def test_that_silence_takes_wall_time_at_the_real_pace(lab, quirks, monkeypatch):
    monkeypatch.setattr(infiniivision, "CONNECT_SECONDS", 0.3)
    quirks.add("silent after connecting")
    lab.clock = WallClock()
    assert seconds(lab, lambda: lab.scope(KEYSIGHT, realism="field")[0].do()) >= 0.3


def test_dho_answers_the_first_query_with_a_block_of_30000_bytes(lab, quirks):
    quirks.add("left a block")
    scope, _ = lab.scope(DHO, realism="field")
    assert len(scope.block("*IDN?", 9)) == 30_000
    assert scope.lines.readline().startswith(b"RIGOL")
    assert lab.connect(scope.endpoint).ask("*IDN?").startswith("RIGOL")


def test_dho_sends_a_late_reply_on_the_next_connection(lab, monkeypatch):
    monkeypatch.setattr(server, "LATE_REPLY_WALL_SECONDS", 60)
    scope, _ = lab.scope(DHO, realism="field", fault=Fault("late_reply"))
    scope.write(":TIM:MODE?")
    scope.close()
    time.sleep(0.2)
    assert lab.connect(scope.endpoint).ask("*IDN?") == "MAIN"


def test_2450_firmware_of_2013_allows_a_limit_down_to_a_thousandth_of_the_range(lab, quirks):
    quirks.add("the limit rule of 2013")
    smu, _ = lab.smu("keithley2450", realism="field")
    assert smu.numbers(":CURR:RANG 1e-2;:SOUR:VOLT:ILIM 1e-3;ILIM?;ILIM 1e-6;ILIM?") == [1e-3, 1e-5]


def test_b2900_may_reset_to_automatic_nplc(lab, quirks):
    quirks.add("automatic NPLC after a reset")
    smu, *_ = lab.smu("keysight-b2900", realism="field")
    assert smu.ask("*RST;:SENS2:CURR:NPLC:AUTO?") == "1"


@pytest.mark.parametrize("model", SMU_CHANNELS)
def test_smu_noise_follows_the_seed_and_the_key(lab, model):
    def readings(smu, key):
        smu.endpoint.reseed(key)
        return [smu.ask(CURRENT[model]) for _ in range(8)]

    (first, _), (second, _) = powered(lab, model), powered(lab, model)
    assert first.ask(CURRENT[model]) == second.ask(CURRENT[model])
    assert readings(first, 1) != readings(first, 2) == readings(second, 2)


@every_model
def test_scope_noise_follows_the_seed_and_the_key_and_records_are_counted(lab, model):
    scope = Scope(lab, model, realism="field")
    endpoint = scope.link.endpoint

    def record(key):
        endpoint.reseed(key)
        return take_record(scope, 1)[100:400]  # clear of an edge

    assert np.array_equal(record(1), record(1))
    assert not np.array_equal(record(1), record(2))
    before = endpoint.counts
    scope.do(":STOP", "*CLS")
    assert endpoint.counts == {"queries": before["queries"] + 1, "records": 4}


def test_unknown_options_are_refused_with_the_choices(lab):
    for option, word in [
        ({"realism": "x"}, "field"),
        ({"link": "x"}, "vxi11"),
        ({"mains": 0}, "60"),
    ]:
        with pytest.raises(ValueError, match=word):
            lab.smu("keithley2450", **option)
