"""Rigol DP832 without the high-resolution option. Commands: the DP800 programming guide."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import ClassVar

from hilbench.sim.instruments.scpi import Reply
from hilbench.sim.instruments.supply.output import STATUS_SECONDS, Output, Rating
from hilbench.sim.instruments.supply.supply import LEVEL, Supply, value_or_bound
from hilbench.sim.instruments.syntax import CommandError, Number, flag
from hilbench.sim.instruments.traits import Accuracy, Traits
from hilbench.sim.ports import Clock, SupplyPort

MEASURE_SECONDS = 0.05  # an assumption
OCP = Number(0.001, 3.3, 3.3, "A")

# The ranges and defaults are table 2-1 of the programming guide, and the current's errors are from
# the verification guide. The times and the capacitor are assumptions.
_30V = Rating(
    volts=Number(0, 32, 0, "V"),
    amps=Number(0, 3.2, 3, "A"),
    ovp=Number(0.01, 33, 33, "V"),
    set_volts=Accuracy(0.05, 20e-3),
    set_amps=Accuracy(0.2, 10e-3),
    read_volts=Accuracy(0.05, 10e-3),
    read_amps=Accuracy(0.15, 5e-3),
    volt_step=10e-3,
    amp_step=1e-3,
    rise_seconds=0.05,
    fall_seconds=0.4,
    farads=470e-6,
)
_5V = replace(_30V, volts=Number(0, 5.3, 0, "V"), ovp=Number(0.01, 5.5, 5.5, "V"), fall_seconds=0.2)
_WORDS = {"on": ("OFF", "ON"), "tripped": ("NO", "YES")}


class Dp832(Supply):
    IDN = "RIGOL TECHNOLOGIES,DP832,{},00.01.16"
    error_format = '{code:d},"{text}"'
    error_texts: ClassVar = {-113: "Undefined header; keyword cannot be found"}
    real_format = "{:.3f}"
    ratings = (_30V, _30V, _5V)
    aliases = ("P30V", "P30V2", "P5V")
    tracking_pair = (1, 2)
    processing_seconds = 0.118  # an assumption

    def __init__(self, ports: Sequence[SupplyPort], clock: Clock, traits: Traits, idn: str) -> None:
        super().__init__(ports, clock, traits, idn)
        self.on("*OPT?", lambda: "0,0,0,DP8-LAN,0")
        for header in (":INSTrument[:SELEct]", ":INSTrument:SELect"):
            self.setting(header, self.named, lambda: _label(self.selected), self.select)
        self.on(":APPLy", self._apply_command, str, str, str, required=1)
        self._query(":APPLy?", lambda o: f"{_label(o)},{o.volts:.2f},{o.amps:.3f}")
        # SOURce with no number means the selected output, so it must be found before SOURce1.
        self._add_source("[:SOURce]", lambda: self.selected)
        for number in self.outputs:
            self._add_source(f":SOURce{number}", partial(self.outputs.__getitem__, number))
        self._add_output()
        self._query(":MEASure[:VOLTage][:DC]?", lambda o: f"{self._read(o)[0]:.2f}")
        self._query(":MEASure:CURRent[:DC]?", lambda o: self._read(o)[1])
        self._query(":MEASure:POWEr[:DC]?", lambda o: self._read(o)[2])
        self._query(":MEASure:ALL[:DC]?", lambda o: self.join(*self._read(o)))

    def _add_source(self, root: str, output: Callable[[], Output]) -> None:
        def level(header: str, name: str) -> None:
            self.on(root + header, lambda text: self._put(name, output(), text), str)
            self.on(f"{root}{header}?", lambda n=None: _get(name, output(), n), str, required=0)

        level(f":VOLTage{LEVEL}", "volts")
        level(f":CURRent{LEVEL}", "amps")
        for word, kind in ((":VOLTage:PROTection", "ovp"), (":CURRent:PROTection", "ocp")):
            level(f"{word}[:LEVel]", kind)
            header = root + word
            self.on(f"{header}:STATe", lambda t, k=kind: self._put(f"{k}_on", output(), t), str)
            self.on(f"{header}:STATe?", lambda k=kind: _get(f"{k}_on", output()))
            self.on(f"{header}:TRIPped?", lambda k=kind: _get(f"{k}_tripped", output()))
            self.on(f"{header}:CLEar", lambda k=kind: _clear(k, output(), switch_on=True))

    def _add_output(self) -> None:
        settings = {"[:STATe]": "on", ":TRACk": "tracking"}
        for kind in ("ovp", "ocp"):
            word = f":{kind.upper()}"
            settings |= {f"{word}[:STATe]": f"{kind}_on", f"{word}:VALue": kind}
            self._query(f":OUTPut{word}:CLEAR", partial(_clear, kind))
            for ask in ("QUES", "ALAR"):
                self._query(f":OUTPut{word}:{ask}?", partial(_get, f"{kind}_tripped"))
        for header, name in settings.items():
            self.on(f":OUTPut{header}", partial(self._put_named, name), str, str, required=1)
            self._query(f":OUTPut{header}?", partial(_get, name))
        for ask in ("CVCC", "MODE"):
            self._query(f":OUTPut:{ask}?", lambda output: "CC" if output.limited() else "CV")

    def _query(self, pattern: str, action: Callable[[Output], Reply]) -> None:
        """Add a header whose only parameter is an optional output."""
        self.on(pattern, lambda o=None: action(o or self.selected), self.named, required=0)

    def _put_named(self, name: str, *words: str) -> None:
        self._put(name, self.named(words[0]) if len(words) > 1 else self.selected, words[-1])

    def _put(self, name: str, output: Output, text: str) -> None:
        if name == "volts":
            self.set_volts(output, output.rating.volts(text))
        elif name == "amps":
            output.set_amps(output.rating.amps(text))
        elif name in ("ovp", "ocp"):
            setattr(output, name, _span(name, output)(text))
        elif name == "tracking" and output.number not in self.tracking_pair:
            raise CommandError(-221)
        else:
            setattr(output, name, flag(text))
            if name == "on" and output.on:  # assumption: this also clears a trip
                output.ovp_tripped = output.ocp_tripped = False

    def _apply_command(self, *words: str) -> None:
        if words[0].upper().startswith(("CH", "P")):
            self.set_both(self.named(words[0]), *words[1:])
        elif len(words) > 2:
            raise CommandError(-108)
        else:
            self.set_both(self.selected, *words)

    def _read(self, output: Output) -> tuple[float, float, float]:
        volts, amps = (max(0.0, value) for value in output.measure(MEASURE_SECONDS))
        return volts, amps, volts * amps

    def over_current(self, output: Output) -> bool:
        return output.since(self.clock.now() - STATUS_SECONDS).amps > output.ocp

    def apply(self) -> None:
        """Protection switches the output off, and queues no error."""
        super().apply()
        for output in self.outputs.values():
            output.on = output.live


def _label(output: Output) -> str:
    return f"CH{output.number}:{'5V' if output.rating is _5V else '30V'}/3A"


def _span(name: str, output: Output) -> Number:
    return OCP if name == "ocp" else getattr(output.rating, name)


def _get(name: str, output: Output, bound: str | None = None) -> Reply:
    value = getattr(output, name)
    if isinstance(value, bool):
        return _WORDS["tripped" if name.endswith("tripped") else "on"][value]
    return value_or_bound(value, _span(name, output), bound)


def _clear(kind: str, output: Output, switch_on: bool = False) -> None:
    """Clear a trip. The SOURce form of the command also switches the output on again."""
    output.on |= switch_on and getattr(output, f"{kind}_tripped")
    setattr(output, f"{kind}_tripped", False)
