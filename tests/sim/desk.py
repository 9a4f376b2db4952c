"""Opens the supply and the meters of a virtual rig with pyvisa, and watches the rails."""

import tomllib

import pyvisa

from tests.sim.hands import Hands

DP800, E36300 = "rigol-dp800", "keysight-e36300"
K61, K65, DMM6500 = "keysight-34461a", "keysight-34465a", "keithley-dmm6500"


class Desk(Hands):
    def __init__(self, chip, **keys):
        super().__init__(chip, smu="supply-dmm", **keys)
        self.file = tomllib.loads(self.rig.rig_file())
        self._links = {}

    def close(self):
        for link in self._links.values():
            link.close()
        super().close()

    def resource(self, name):
        return self.file["instruments"][name]["resource"]

    def ask(self, name, message):
        if name not in self._links:
            self._links[name] = link = pyvisa.ResourceManager("@py").open_resource(
                self.resource(name), read_termination="\n", write_termination="\n"
            )
            link.write("*IDN?")
            while "VIRTUAL" not in link.read():  # past a reply that was left over
                pass
        return self._links[name].query(message)

    def do(self, name, message):
        assert self.error(name, message) == 0

    def error(self, name, message):
        self.ask(name, "*CLS;*OPC?")
        self._links[name].write(message)
        return int(self.ask(name, ":SYST:ERR?").split(",")[0])

    def numbers(self, name, message):
        return [float(n) for n in self.ask(name, message).replace(";", ",").split(",")]

    def switch_on(self, volts=3.3, amps=0.1, channel=1):
        self.do("psu", f":APPL CH{channel},{volts},{amps};:OUTP ON")
        self.wait(1)
        return self

    def rail(self, name="vdd"):
        """Return the true volts at the part."""
        with self.circuit.lock:
            self.circuit.catch_up()
            return self.circuit._ramps[name].volts_at(self.circuit.time)

    def lowest_vdd(self, since):
        return min(epoch.state.vdd for epoch in self.circuit._epochs if epoch.start >= since)
