"""Rig faults at the first, the last and scattered operations of a production run."""

import re
from functools import cache

import pytest

from benchmarks.harness import run_trial
from hilbench.sim.rig import VirtualRig
from tests.processes import HILBENCH, PYTEST, call, is_green, served, write_plan

pytestmark = pytest.mark.slow

PART, WIRING = "CN91C4S96", "wiring=four-probes"
LINKS = {
    "smu_timeout": "smu_vdd",
    "scope_timeout": "scope",
    "late_reply": "smu_vdd",
    "link_drop": "smu_vdd",
    "usb_unplug": "usb",
    "sda_stuck": "usb",
    "overload": "smu_vdd",
    "ignored_limit": "smu_vdd",
    "stale_capture": "scope",
}


@cache
def operations():
    return run_trial(PART, WIRING, plan="production").counters["operations"]


def faulty_run(tmp_path, fault, timeout=0.4):
    """Through a rig file, to shorten the timeouts; in this process, so with no guardian."""
    with VirtualRig(PART, {"wiring": "four-probes"}) as rig:
        text = re.sub(r"TCPIP::.*?::SOCKET|sim://[\d.:]+", "sim", rig.rig_file())
    text = re.sub(r"timeout = [\d.]+", f"timeout = {timeout}", text) + "\n[sim]\n"
    (tmp_path / "rig.toml").write_text(text, encoding="utf-8")
    return run_trial(
        PART, WIRING, f"fault={fault}", plan="production", rig=str(tmp_path / "rig.toml")
    )


@pytest.mark.parametrize("share", [0, 0.35, 0.7])
@pytest.mark.parametrize("kind", LINKS)
def test_a_rig_fault_is_an_error_and_never_a_failed_part(tmp_path, kind, share):
    if kind == "ignored_limit":
        share /= 10  # limits are set once, before power-up
    first = 2 if kind == "late_reply" else 1  # a first reply may be slow, and is waited for
    ran = faulty_run(tmp_path, f"{kind}@{first + int(share * operations()[LINKS[kind]])}")
    recovered = ran.run.verdict == "pass" and ran.run.details["warnings"]
    assert ran.run.verdict == "error" or recovered, ran.complaints
    # An adapter that loses power in mid-byte cuts that clock short, whatever the bench does.
    excused = "I2C timing" if kind == "usb_unplug" else "nothing"
    assert [each for each in ran.state["violations"] if not each.startswith(excused)] == []
    assert not ran.state["powered"] or "ALARM" in ran.run.message
    assert all(m.verdict != "fail" for m in ran.readings())


def test_a_link_that_drops_during_power_off_is_recovered_on_the_record(tmp_path):
    ran = faulty_run(tmp_path, f"link_drop@{operations()['smu_vdd']}", timeout=2)
    assert (ran.run.verdict, ran.state["powered"]) == ("pass", False)
    assert "smu_vdd" in ran.run.details["warnings"][0]


def test_a_power_off_that_is_not_confirmed_is_no_pass(tmp_path):
    ran = faulty_run(tmp_path, f"smu_timeout@{operations()['smu_vdd']}", timeout=2)
    assert {test.outcome for test in ran.tests} == {"pass"}
    assert ran.run.verdict == "error"
    assert ran.run.message.startswith("ALARM: THE SOCKET MAY BE LIVE. Not confirmed off: vdd.")


def test_vdd_stays_up_while_vlcd_is_not_confirmed_off(tmp_path):
    ran = faulty_run(tmp_path, f"smu_timeout:smu_vlcd@{operations()['smu_vlcd'] // 2}")
    assert (ran.run.verdict, ran.state) == ("error", {"powered": True, "violations": []})
    assert "Not confirmed off: vlcd. VDD was left as it is" in ran.run.message


@pytest.mark.parametrize(
    ("command", "code"),
    [
        ([*HILBENCH, "run", "--rig", "rig.toml", "--plan", "test_plan.py"], 3),
        ([*PYTEST, "--hil-rig=rig.toml"], 1),
    ],
)
def test_one_instruments_failure_does_not_keep_the_others_on(tmp_path, command, code):
    body = "async def test_it(dut, bench):\n    await dut.display_on()\n"
    write_plan(tmp_path, body + "    while True: await bench.frame_frequency()\n")
    with served(tmp_path, "fault=scope_timeout@150") as rig:
        found, output = call(command, tmp_path)
        assert (found, rig.state()) == (code, {"powered": False, "violations": []}), output
        assert rig.counters()["operations"]["usb"] > 5  # it did get as far as power
    assert not is_green(next((tmp_path / "reports").glob("*/junit.xml")))
