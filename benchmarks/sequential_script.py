"""The production plan's measurements as a careful engineer would script them with stock tools.

One step after another, on pyftdi's I2cController and pyvisa's defaults. It has the plan's
apertures, records and waits, checks the error queue after each group of settings, and borrows
hilbench's waveform analysis. It stores nothing and reads fewer settings back. For a CN91C4S96.
"""

import time

import numpy as np
import pyvisa
from pyftdi.i2c import I2cController

from hilbench.bench.measure.ammeter import aperture_for
from hilbench.signals import lcd
from hilbench.signals.trace import Trace
from hilbench.sim.client import usb_device


class Script:
    def __init__(self, rig: dict) -> None:
        manager = pyvisa.ResourceManager("@py")
        self.vdd, self.vlcd, self.scope = (
            manager.open_resource(
                rig["instruments"][name]["resource"], read_termination="\n", write_termination="\n"
            )
            for name in ("smu_vdd", "smu_vlcd", "scope")
        )
        self.controller = I2cController()
        device = usb_device(rig["adapter"]["url"].removeprefix("sim://"))
        self.controller.configure(device, frequency=75e3)
        self.chip = self.controller.get_port(0x3E)
        for smu in (self.vdd, self.vlcd):
            self.set(smu, ":SOUR:FUNC VOLT", ":SOUR:VOLT:RANG 20", ":SENS:FUNC 'CURR'")
            self.set(smu, ":SENS:CURR:AZER 0", ":SOUR:VOLT:READ:BACK OFF", ":SENS:CURR:RANG 0.01")
            self.set(smu, ":SOUR:VOLT:ILIM 0.005")
        for n in range(1, 5):
            self.set(
                self.scope,
                *(f":CHAN{n}:{x}" for x in ("DISP ON", "PROB 10", "SCAL 1", "OFFS 2.75")),
            )
        self.set(self.scope, ":WAV:FORM BYTE", ":WAV:POIN:MODE RAW", ":TIM:REF LEFT")

    def close(self) -> None:
        self.controller.close()
        for instrument in (self.vdd, self.vlcd, self.scope):
            instrument.close()

    def set(self, instrument, *commands: str) -> None:
        for command in commands:
            instrument.write(command)
        if int((error := instrument.query(":SYST:ERR?")).split(",")[0]):
            raise RuntimeError(error)

    def current(self, smu, amps: float, aperture: float) -> float:
        self.set(smu, f":SENS:CURR:RANG {amps}", f":SENS:CURR:NPLC {aperture * 50}")
        if aperture > 0.02:  # a new aperture needs its own references
            self.set(smu, ":SENS:AZER:ONCE")
        readings = [float(smu.query(":READ?")) for _ in range(2)]
        if int(smu.query(":SOUR:VOLT:ILIM:TRIP?")):
            raise RuntimeError("in compliance")
        self.set(smu, ":SENS:CURR:RANG 0.01", ":SOUR:VOLT:ILIM 0.005")
        return sum(readings) / 2

    def capture(self, duration: float) -> tuple[lcd.Timing, list[lcd.Steps]]:
        time.sleep(1 / 72 / 0.7)
        self.set(self.scope, f":TIM:RANG {duration}", ":SING", ":TRIG:FORC")
        while int(self.scope.query(":OPER:COND?")) & 8:
            time.sleep(0.002)
        traces = []
        for n in range(1, 5):
            self.scope.write(f":WAV:SOUR CHAN{n};:WAV:POIN 5000")
            preamble = [float(field) for field in self.scope.query(":WAV:PRE?").split(",")]
            codes = self.scope.query_binary_values(":WAV:DATA?", "B", container=np.array)
            traces.append(Trace((codes - preamble[9]) * preamble[7] + preamble[8], preamble[4]))
        timing = lcd.find_timing(traces[0], 4)
        return timing, [lcd.fold(trace, timing) for trace in traces]

    def registers(self) -> list[int]:
        return [self.chip.exchange([0xED, 0x80 + n], 1)[0] for n in range(3)]

    def unit(self) -> dict[str, float]:
        chip = self.chip
        for smu, volts in ((self.vdd, 3.3), (self.vlcd, 3.28)):
            self.set(smu, f":SOUR:VOLT:LEV {volts}", ":OUTP ON")
            time.sleep(0.001)
        chip.write([0xEA])
        for command, expected in ((0xA9, 0x50), (0xA2, 0x20)):
            assert chip.exchange([command, 0xED, 0x81], 1)[0] == expected
        for commands, expected in (
            ([0xBF, 0xE5, 0xF7, 0xFB, 0xD8], 0xFF),
            ([0xA0, 0xE0, 0xF0, 0xF8, 0xC0], 0),
        ):
            chip.write(commands)
            assert self.registers()[1] == expected
        for byte in (0x5A, 0xA5):
            chip.write([0xE8, 0x00] + [byte] * 48)
            assert chip.exchange([0xE8, 0x80], 48) == bytes([byte] * 48)
        standby = [self.current(smu, 1e-5, 0.02) for smu in (self.vdd, self.vlcd)]
        chip.write([0xA2, 0xC8, 0xE8, 0x00] + [0x3C] * 48)
        timing, steps = self.capture(2.3 / 72 / 0.7)
        assert lcd.pixels(steps[2]) == [0, 0, 1, 1]
        chip.write([0xA4, 0xE8, 0x00] + [0xA5] * 48)
        timing, _ = self.capture(2.3 * 2 / timing.frame_hz)
        aperture = aperture_for(timing.period, 50)
        operating = sum(self.current(smu, 1e-4, aperture) for smu in (self.vdd, self.vlcd))
        for smu in (self.vlcd, self.vdd):
            self.set(smu, ":SOUR:VOLT:LEV 0", ":OUTP OFF")
        return {"standby": standby[0], "operating": operating, "frame": timing.frame_hz}
