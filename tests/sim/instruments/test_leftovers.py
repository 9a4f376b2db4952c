"""In the field an instrument starts as a previous user left it."""

import pytest

from hilbench.sim.instruments import SCOPE_MODELS, SMU_CHANNELS, leftovers

SEEDS = range(40)


def identify(client):
    """Read past anything left over, and return whether there was something."""
    client.write("*IDN?")
    lines = 1
    while b"VIRTUAL1" not in client.lines.readline():
        lines += 1
    return lines > 1


def share(answers, wanted):
    return sum(answer == wanted for answer in answers) / len(answers)


@pytest.mark.parametrize("model", [*SMU_CHANNELS, *SCOPE_MODELS])
@pytest.mark.parametrize("state_share", [0.3, 1])
def test_the_model_accepts_every_state_and_no_output_is_on(lab, monkeypatch, model, state_share):
    monkeypatch.setattr(leftovers, "ERROR_SHARE", 0)
    monkeypatch.setattr(leftovers, "STATE_SHARE", state_share)
    for seed in range(10):
        if model in SMU_CHANNELS:
            client, *loads = lab.smu(model, realism="field", seed=seed)
            assert not any(load.driven.output_on or load.driven.level for load in loads)
        else:
            client, _ = lab.scope(model, realism="field", seed=seed)
        identify(client)
        assert client.number("*ESR?") == 0


def test_a_good_share_of_2450s_has_each_trap_and_a_reset_clears_the_settings(lab):
    query = ":SOUR:VOLT:PROT?;HIGH:CAP?;:CURR:REL:STAT?;:CURR:RSEN?;:ROUT:TERM?"
    rows = []
    for seed in SEEDS:
        smu, _ = lab.smu("keithley2450", realism="field", seed=seed)
        rows.append([identify(smu), smu.error(), *smu.ask(query).split(";")])
        assert smu.ask("*RST;" + query) == "NONE;0;0;0;FRON"
    traps = [True, -113, "PROT2", "1", "1", "1", "REAR"]
    assert all(
        0.1 <= share(column, trap) <= 0.7 for *column, trap in zip(*rows, traps, strict=True)
    )


def test_a_good_share_of_scopes_has_each_trap(lab):
    query = ":ACQ:TYPE?;:TIM:MODE?;:CHAN1:COUP?;INV?"
    rows = []
    for seed in SEEDS:
        began = lab.clock.now()
        scope, _ = lab.scope("keysight-infiniivision", realism="field", seed=seed)
        identify(scope)
        rows.append([lab.clock.now() - began > 10, *scope.ask(query).split(";")])
    traps = [True, "AVER", "XY", "AC", "1"]
    assert all(
        0.05 <= share(column, trap) <= 0.6 for *column, trap in zip(*rows, traps, strict=True)
    )


def test_a_switch_may_have_relays_closed_and_the_same_seed_closes_the_same(lab):
    def closed(seed):
        return [move[0] for move in lab.switch(realism="field", seed=seed)[1].moves]

    first = [closed(seed) for seed in range(10)]
    assert any(first)
    assert first == [closed(seed) for seed in range(10)]
