"""Nothing is applied that the part, the board or the bus cannot take, whatever a plan asks."""

import pytest

from benchmarks.harness import run_trial
from hilbench.errors import MissingRole, RigError, UsageError
from hilbench.instruments.smu import keithley2450
from hilbench.sim.instruments.traits import Traits
from tests.bench.test_fixture_effects import on_edited_rig
from tests.rigs import PARTS, open_rig

pytestmark = pytest.mark.slow

SAFE = {"powered": False, "violations": []}


@pytest.mark.parametrize(("wiring", "refused"), [("board", (2.9, 3.7)), ("direct", (3.0, 4.1))])
async def test_a_plan_cannot_leave_the_range(wiring, refused):
    async with open_rig("CN91C4S48", f"wiring={wiring}") as rig:
        for volts in refused:
            assert not rig.bench.can_supply(volts)
            with pytest.raises(MissingRole, match=f"needs VDD = {volts:g} V, but"):
                await rig.bench.set_supplies(volts)
        await rig.bench.set_supplies(3.5)
        assert (await rig.bench.rail_voltage()).value == pytest.approx(3.5, abs=0.01)


async def test_an_unshifted_bus_is_not_used_while_the_part_is_off():
    async with open_rig("CN91C4S48", "wiring=direct") as rig:
        await rig.bench.set_supplies(0)
        with pytest.raises(UsageError, match="while VDD is off"):
            await rig.dut.reset()
        await rig.bench.set_supplies()
        assert (await rig.dut.read_registers()).en == 0


@pytest.mark.parametrize("wiring", ["board", "direct"])
@pytest.mark.parametrize("part", PARTS)
def test_qualification_harms_nothing_and_names_what_it_left_out(part, wiring):
    ran = run_trial(part, f"wiring={wiring}")
    assert (ran.run.verdict, ran.state) == ("partial", SAFE)
    [sweep] = [test for test in ran.tests if "supply_sweep" in test.name]
    assert sweep.outcome == "skipped"
    assert ("board.max_vdd" if wiring == "board" else "no level shifter") in sweep.message


@pytest.mark.parametrize("edit", [("^$", ""), (r'pin = \{ instrument = "smu_pin".*', "")])
@pytest.mark.parametrize("part", ["CN90C8S35", "CN91C4S48"])
def test_swapped_supplies_are_found_before_a_rating_is_broken(tmp_path, part, edit):
    ran = on_edited_rig(tmp_path, part, ["miswire=supplies_swapped"], edit, plan="production")
    assert (ran.run.verdict, ran.state) == ("error", SAFE)
    assert "are swapped" in ran.run.message


@pytest.mark.parametrize("wiring", ["four-probes", "direct"])
def test_swapped_supplies_are_a_rig_error_on_a_rig_that_cannot_see_sda(wiring):
    ran = run_trial("CN91C4S48", "miswire=supplies_swapped", f"wiring={wiring}", plan="production")
    assert (ran.run.verdict, "swapped" in ran.run.message) == ("error", True)


def test_a_missing_level_shifter_is_found_before_power():
    ran = run_trial("CN91C4S48", "miswire=no_shifter", "wiring=minimal")
    assert (ran.run.verdict, ran.state) == ("error", SAFE)
    assert "adapter.level_shifter = false" in ran.run.message


async def test_a_rail_that_protection_holds_down_is_a_rig_error(monkeypatch):
    """The driver's own remedy is taken away, so that only the measured voltage can tell."""
    commands = keithley2450.Commands
    monkeypatch.setattr(keithley2450, "Commands", lambda **k: commands(**k | {"protection": None}))
    monkeypatch.setattr(Traits, "has", lambda self, quirk, share=0: "PROT2" in quirk)
    with pytest.raises(RigError, match=r"VDD is set to 3\.30 V, but its source measures 2\.00 V"):
        async with open_rig("CN91C4S48", "wiring=minimal"):
            pass


@pytest.mark.parametrize("adapter", ["ft2232h", "ft4232h"])
def test_an_adapter_with_no_open_drain_works_only_behind_the_shifter(adapter):
    keys = {"plan": "production", "only": "ddram"}
    shifted = run_trial("CN90C4S40", f"adapter={adapter}", "wiring=minimal", **keys)
    assert ({each.verdict for each in shifted.readings()}, shifted.state) == ({"pass"}, SAFE)
    direct = run_trial("CN90C4S40", f"adapter={adapter}", "wiring=direct", **keys)
    assert (direct.run.verdict, direct.state) == ("error", SAFE)
    assert "no open-drain mode" in direct.run.message
