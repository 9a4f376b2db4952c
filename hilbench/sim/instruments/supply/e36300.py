"""Keysight E36312A. Commands: those of PyMeasure's and libsigrok's drivers, and the E36300's."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from hilbench.sim.instruments.scpi import Reply
from hilbench.sim.instruments.supply.output import Output, Rating
from hilbench.sim.instruments.supply.supply import LEVEL, Supply, value_or_bound
from hilbench.sim.instruments.syntax import Choice, CommandError, Number, channel_list, flag
from hilbench.sim.instruments.traits import Accuracy, Traits
from hilbench.sim.ports import Clock, SupplyPort

MEASURE_SECONDS = 0.08  # an assumption
OCP_DELAY = Number(0, 3600, 0.05, "S")

# The least limits are libsigrok's. The errors, the times and the capacitor are assumptions.
_6V = Rating(
    volts=Number(0, 6.18, 0, "V"),
    amps=Number(2e-3, 5.15, 5, "A"),
    ovp=Number(0.5, 6.6, 6.6, "V"),
    set_volts=Accuracy(0.03, 2e-3),
    set_amps=Accuracy(0.04, 3e-3),
    read_volts=Accuracy(0.04, 2e-3),
    read_amps=Accuracy(0.04, 3e-3),
    volt_step=1e-3,
    amp_step=1e-3,
    rise_seconds=0.05,
    fall_seconds=0.2,
    farads=100e-6,
    low_range=(20e-3, Accuracy(0.25, 80e-6), 1e-6),
)
_25V = replace(
    _6V,
    volts=Number(0, 25.75, 0, "V"),
    amps=Number(1e-3, 1.03, 1, "A"),
    ovp=Number(0.5, 27.5, 27.5, "V"),
    set_volts=Accuracy(0.03, 5e-3),
    set_amps=Accuracy(0.04, 2e-3),
    read_volts=Accuracy(0.04, 5e-3),
    fall_seconds=0.4,
    low_range=(10e-3, Accuracy(0.25, 80e-6), 1e-6),
)


class E36312a(Supply):
    IDN = "Keysight Technologies,E36312A,{},2.1.0-1.0.4-1.12"
    real_format = "{:+.8E}"
    whole_format = "{:+d}"
    ratings = (_6V, _25V, _25V)
    aliases = ("P6V", "P25V", "N25V")
    tracking_pair = (2, 3)
    processing_seconds = 0.01  # an assumption

    def __init__(self, ports: Sequence[SupplyPort], clock: Clock, traits: Traits, idn: str) -> None:
        super().__init__(ports, clock, traits, idn)
        self.setting(
            ":INSTrument[:SELect]", self.named, lambda: f"CH{self.selected.number}", self.select
        )
        self.on(":APPLy", self.set_both, self.named, str, str, required=1)
        self.on(":APPLy?", self._applied, self.named, required=0)
        volts, amps = "[:SOURce]:VOLTage", "[:SOURce]:CURRent"
        self._number(volts + LEVEL, "volts", self.set_volts)
        self._number(amps + LEVEL, "amps", Output.set_amps)
        self._number(f"{volts}:PROTection[:LEVel][:AMPLitude]", "ovp")
        self._number(f"{amps}:PROTection:DELay[:TIME]", "ocp_delay")
        self._listed(f"{amps}:PROTection:STATe", lambda o, t: setattr(o, "ocp_on", flag(t)), 1)
        self._listed(f"{amps}:PROTection:STATe?", lambda output: output.ocp_on)
        for root, name in ((volts, "ovp_tripped"), (amps, "ocp_tripped")):
            self._listed(f"{root}:PROTection:TRIPped?", partial(_attribute, name))
            self._listed(f"{root}:PROTection:CLEar", partial(_clear, [name]))
        self._listed(":OUTPut:PROTection:CLEar", partial(_clear, ["ovp_tripped", "ocp_tripped"]))
        self._listed(":OUTPut[:STATe]", self._switch, 1)
        self._listed(":OUTPut[:STATe]?", lambda output: output.live)
        self.setting(":OUTPut:TRACk[:STATe]", flag, lambda: self.outputs[2].tracking, self._track)
        self.on(":OUTPut:COUPle:CHANnel", self._couple, str, str, str, required=1)
        self.on(":OUTPut:COUPle:CHANnel?", self._coupled_names)
        # Series and parallel operation and remote sensing are not modelled, so they are refused.
        self.keep(":OUTPut:PAIR", Choice("OFF"), "OFF")
        self._listed(f"{volts}:SENSe[:SOURce]", lambda _, text: Choice("INTernal")(text), 1)
        self._listed(f"{volts}:SENSe[:SOURce]?", lambda _: "INT")
        for index, word in enumerate(("[:VOLTage]", ":CURRent")):
            self._listed(f":MEASure[:SCALar]{word}[:DC]?", partial(_measure, index))
        for number, output in self.outputs.items():
            header = f":STATus:QUEStionable:INSTrument:ISUMmary{number}:CONDition?"
            self.on(header, partial(_condition, output))

    def reset(self) -> None:
        super().reset()
        self._coupled: list[Output] = []
        for output in self.outputs.values():
            output.ovp_on = True  # it has a level, but no switch

    def _listed(self, pattern: str, action: Callable[..., Reply], values: int = 0) -> None:
        """Add a header that takes this many values, and then an optional list of outputs."""
        query = pattern.endswith("?")

        def each(*words: str) -> Reply:
            outputs = [self.selected]
            if words and words[-1].startswith("("):
                numbers = channel_list(words[-1])
                if not numbers or not set(numbers) <= self.outputs.keys():
                    raise CommandError(-222)
                outputs, words = [self.outputs[number] for number in numbers], words[:-1]
            elif words and words[-1][:2].upper() in ("CH", "P6", "P2", "N2"):
                outputs, words = [self.named(words[-1])], words[:-1]
            if len(words) > values:
                raise CommandError(-108)
            if len(words) < values and not query:
                raise CommandError(-109)
            return self.join(*[action(output, *words) for output in outputs])

        self.on(pattern, each, *[str] * (values + 1), required=0)

    def _number(
        self, pattern: str, name: str, put: Callable[[Output, float], None] | None = None
    ) -> None:
        def span(output: Output) -> Number:
            return OCP_DELAY if name == "ocp_delay" else getattr(output.rating, name)

        def change(output: Output, text: str) -> None:
            value = span(output)(text)
            if put:
                put(output, value)
            else:
                setattr(output, name, value)

        self._listed(pattern, change, 1)
        self._listed(
            pattern + "?", lambda o, bound=None: value_or_bound(getattr(o, name), span(o), bound), 1
        )

    def _applied(self, output: Output | None = None) -> str:
        output = output or self.selected
        return f'"{output.volts:.6f},{output.amps:.6f}"'

    def _switch(self, output: Output, text: str) -> None:
        for each in self._coupled if output in self._coupled else [output]:
            each.on = flag(text)

    def _track(self, on: bool) -> None:
        for number in self.tracking_pair:
            self.outputs[number].tracking = on
        self.set_volts(self.outputs[2], self.outputs[2].volts)

    def _couple(self, *names: str) -> None:
        groups = {"ALL": list(self.outputs.values()), "NONE": []}
        word = names[0].upper()
        self._coupled = groups[word] if word in groups else [self.named(name) for name in names]

    def _coupled_names(self) -> str:
        return ",".join(f"CH{output.number}" for output in self._coupled) or "NONE"

    def over_current(self, output: Output) -> bool:
        """Protection trips on constant current, once its delay after a change has passed."""
        start = output.changed_at + output.ocp_delay
        return start < self.clock.now() and output.since(start).limited


def _attribute(name: str, output: Output) -> bool:
    return bool(getattr(output, name))


def _clear(names: Sequence[str], output: Output) -> None:
    """Clear a trip. An output that was on comes on again."""
    for name in names:
        setattr(output, name, False)


def _measure(index: int, output: Output) -> float:
    return output.measure(MEASURE_SECONDS)[index]


def _condition(output: Output) -> int:
    """Return 0 for off, 1 for constant current and 2 for constant voltage."""
    return 0 if not output.live else 1 if output.limited() else 2
