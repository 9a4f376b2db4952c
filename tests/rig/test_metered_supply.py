"""A supply and a DMM in place of an SMU."""

from itertools import product

import pytest

from benchmarks.harness import run_trial
from hilbench.errors import MissingRole, UsageError
from hilbench.rig.setup import parse_rig
from hilbench.sim.instruments import DMM_MODELS, SUPPLY_MODELS
from tests.doctor.sessions import visit
from tests.rigs import PARTS, open_rig

DESK, S48 = "smu=supply-dmm", "CN91C4S48"
RIG = """
adapter.url = "sim"
part.vlcd = "vdd"
instruments = { psu.resource = "sim", dmm.resource = "sim", scope.resource = "sim" }
probes = [{ channel = 1, pin = "COM0" }, { channel = 2, pin = "SEG0" }]
sim = { smu = "supply-dmm", wiring = "minimal" }
roles.scope = "scope"
roles.vdd = { supply = "psu", meter = "dmm" }
"""


def rig_with(folder, old, new):
    (folder / "rig.toml").write_text(RIG.replace(old, new), encoding="utf-8")
    return str(folder / "rig.toml")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (', meter = "dmm"', "", "both a supply and a DMM"),
        ("{ supply =", "{ instrument =", "both a supply and a DMM"),
        ('meter = "dmm"', 'meter = "dvm"', 'roles.vdd.meter names the instrument "dvm"'),
        ('part.vlcd = "vdd"', 'roles.vlcd = {supply="psu", channel=2, meter="dmm"}', "dmm twice"),
        ("roles.vdd =", 'roles.vdd = {instrument="psu", channel=2}\nroles.pin =', "needs an SMU"),
        ("part.vlcd", "part.decoupling = 0\npart.vlcd", "decoupling is too small"),
    ],
)
def test_a_role_that_cannot_work_is_refused(old, new, message):
    with pytest.raises(UsageError, match=message):
        parse_rig(RIG.replace(old, new), "rig.toml")


@pytest.mark.parametrize("dmm", DMM_MODELS)
async def test_vlcd_stays_under_vdd_through_readings_and_corners(dmm):
    async with open_rig(S48, DESK, f"dmm={dmm}", "seed=2") as rig:
        standby = (await rig.bench.currents()).supply
        true = rig.control.truth()["standby_current"]
        assert standby.value == pytest.approx(true, abs=standby.uncertainty)
        await rig.dut.configure(sr=3, en=1)
        await rig.bench.currents()
        for corner in rig.bench.supply_corners():
            await rig.bench.set_supplies(*corner)
        assert (await rig.dut.read_registers()).sr == 3
        with pytest.raises(MissingRole, match="needs an SMU on VDD"):
            await rig.bench.power_cycle()


async def test_a_board_is_kept_under_its_maximum_by_the_supply_error():
    async with open_rig(S48, DESK, "wiring=board") as rig:
        assert max(rig.bench.supply_corners()).vdd == 3.57  # less 0.05 % and 20 mV


def test_a_limit_that_the_supply_cannot_hold_is_refused(tmp_path):
    found = visit(tmp_path, S48, rig=rig_with(tmp_path, '"dmm" }', '"dmm", current_limit = 5e-3 }'))
    assert "cannot hold less than 20 mA" in found["Supply wiring"]


@pytest.mark.parametrize(
    ("miswire", "cause"),
    [
        ("blown_fuse", "fuse is probably blown"),
        ("dmm_rear", "switch is on rear"),
        ("dmm_volts_socket", "in the volts socket"),
        ("dmm_high_socket", "from the 10 A socket"),
        ("dmm_reversed", "are reversed"),
    ],
)
def test_the_doctor_names_a_meter_that_is_wired_wrongly(tmp_path, miswire, cause):
    found = visit(tmp_path, S48, DESK, f"miswire={miswire}")
    assert found.failed == ["Supply"]
    assert cause in found["Supply"]


def test_the_doctor_passes_a_good_rig_and_names_a_large_shunt(tmp_path):
    found = visit(tmp_path, S48, DESK, "dmm=keithley-dmm6500")
    assert found.well
    assert "10 kΩ shunt" in found["Shunt dmm"]


@pytest.mark.slow
def test_a_meter_that_is_too_coarse_leaves_the_standby_test_not_run(tmp_path):
    rig = rig_with(tmp_path, "part.vlcd", "board.other_current = 2e-4\npart.vlcd")
    trial = run_trial(S48, "socket_leakage=2e-4", rig=rig, plan="production", only="standby")
    [test] = (each for each in trial.tests if "standby" in each.name)
    assert test.outcome == "skipped"
    assert "needs a finer meter for a limit of 1 µA" in test.message


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["miswire=dmm_high_socket", "fault=overload@40"])
def test_a_blind_or_broken_meter_is_an_error(fault):
    trial = run_trial(S48, DESK, fault, plan="production")
    assert (trial.run.verdict, trial.state) == ("error", {"powered": False, "violations": []})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "pair"), list(enumerate(product(SUPPLY_MODELS, DMM_MODELS))), ids=str
)
def test_production_reads_true_currents_and_fails_a_leaking_part(number, pair):
    part, scopes = PARTS[number % 4], ["sds800x", "sds1000x", "dho1000", "dho4000"]
    scope = ("siglent-" if number % 4 < 2 else "rigol-") + scopes[number % 4]
    keys = [DESK, f"supply={pair[0]}", f"dmm={pair[1]}", f"scope={scope}", f"seed={number}"]
    good = run_trial(part, *keys, plan="production")
    assert (good.run.verdict, good.state["violations"]) == ("pass", [])
    truth = good.truth | {"frame_frequency": good.truth["frame_hz"][0]}
    for name in ("standby_current", "operating_current", "frame_frequency"):
        reading = good.readings(name)[0]
        assert reading.value == pytest.approx(truth[name], abs=reading.uncertainty)
    leaking = run_trial(part, *keys, "standby_current=1.5e-6", plan="production", only="standby")
    assert leaking.run.verdict == "fail"
