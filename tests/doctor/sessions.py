"""The doctor on a virtual rig, in this process."""

from contextlib import closing

from hilbench.chips.catalog import load_chip
from hilbench.doctor.checklist import Checklist, Status
from hilbench.doctor.session import DoctorSession
from hilbench.rig.setup import prepare
from hilbench.run.options import bundled
from hilbench.run.stop_signals import StopSignals
from hilbench.sim.client import Control

S40, S35, S48, S96 = PARTS = ("CN90C4S40", "CN90C8S35", "CN91C4S48", "CN91C4S96")
WIRINGS = ("full", "four-probes", "minimal")


class Found(Checklist):
    def __init__(self):
        super().__init__(lambda finding: None)

    def __getitem__(self, check):
        return next(each.text for each in self.findings if each.check == check)

    @property
    def failed(self):
        return self.checks(Status.FAILED)


def visit(folder, part, *sim, rig="sim", baseline=False):
    """Fails the test if the part suffers, or an output is left on."""
    found = Found()
    with closing(prepare(str(rig), load_chip(part), sim)) as setup, closing(StopSignals()) as stop:
        DoctorSession(setup, found, folder).run(stop, baseline=baseline, lock_wait=0)
        with closing(Control(setup.wiring.file.virtual.control)) as control:
            state = control.state()
    # A cable that is pulled in the middle of a STOP cuts it short. That harms nothing.
    cut = "I2C timing tSU;STO" if any("usb_unplug" in key for key in sim) else ()
    harm = [each for each in state["violations"] if not each.startswith(cut)]
    assert (state["powered"], harm) == (False, [])
    return found


def edited(folder, *changes, name="sim.toml"):
    """A bundled rig file, with the first of each text replaced."""
    text = (bundled("fixtures") / name).read_text(encoding="utf-8")
    for old, new in changes:
        assert old in text
        text = text.replace(old, new, 1)
    (folder / "rig.toml").write_text(text, encoding="utf-8")
    return folder / "rig.toml"


def on_virtual_rig(folder, name, wiring, *changes):
    """An example rig file with one SMU, pointed at virtual instruments."""
    text = edited(folder, *changes, name=name).read_text(encoding="utf-8")
    for old, new in (
        ("ftdi://ftdi:232h/1", "sim"),
        ("TCPIP::192.0.2.10::5025::SOCKET", "sim"),
        ("TCPIP::192.0.2.20::5025::SOCKET", "sim"),
        ("instruments.smu]", "instruments.smu_vdd]"),
        ('"smu"', '"smu_vdd"'),
    ):
        text = text.replace(old, new)
    (folder / "rig.toml").write_text(f'{text}\n[sim]\nwiring = "{wiring}"\n', encoding="utf-8")
    return folder / "rig.toml"
