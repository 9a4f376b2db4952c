"""What the three-output supplies share: a selected output, tracking and protection."""

from collections.abc import Sequence
from typing import ClassVar

from hilbench.sim.instruments.scpi import Instrument, Reply
from hilbench.sim.instruments.supply.output import Output, Rating, Unloaded
from hilbench.sim.instruments.syntax import CommandError, Number, Unit
from hilbench.sim.instruments.traits import Traits
from hilbench.sim.ports import Clock, SupplyPort

LEVEL = "[:LEVel][:IMMediate][:AMPLitude]"


class Supply(Instrument):
    IDN: ClassVar[str]
    ratings: ClassVar[tuple[Rating, ...]]
    aliases: ClassVar[tuple[str, ...]]  # a second name for each output
    tracking_pair: ClassVar[tuple[int, int]]
    processing_seconds: ClassVar[float]  # in the field, from a command until the output moves

    def __init__(self, ports: Sequence[SupplyPort], clock: Clock, traits: Traits, idn: str) -> None:
        super().__init__(clock, traits, idn)
        wired = [*ports, *(Unloaded() for _ in self.ratings[len(ports) :])]
        delay = self.processing_seconds if traits.field else 0.0
        self.outputs = {
            number: Output(self, port, rating, number, delay)
            for number, (port, rating) in enumerate(zip(wired, self.ratings, strict=True), 1)
        }
        self.reset()
        self.setting(
            ":INSTrument:NSELect",
            Number(1, len(wired), whole=True),
            lambda: self.selected.number,
            lambda number: self.select(self.outputs[number]),
        )
        for mode in ("REMote", "LOCal", "RWLock"):
            self.on(f":SYSTem:{mode}", lambda: None)

    def reset(self) -> None:
        super().reset()
        self.selected = self.outputs[1]
        for output in self.outputs.values():
            output.reset()

    def over_current(self, output: Output) -> bool:
        """Return whether the model's over-current protection has reason to trip."""
        raise NotImplementedError

    def run(self, unit: Unit) -> Reply:
        """Over-current protection is looked at only when a command arrives."""
        for output in self.outputs.values():
            if output.live and output.ocp_on and self.over_current(output):
                output.ocp_tripped = True
        self.apply()
        try:
            return super().run(unit)
        finally:
            self.apply()

    def apply(self) -> None:
        for output in self.outputs.values():
            output.apply()

    def select(self, output: Output) -> None:
        self.selected = output

    def named(self, text: str) -> Output:
        """Read the name of an output, such as CH1."""
        for output, alias in zip(self.outputs.values(), self.aliases, strict=True):
            if text.upper() in (f"CH{output.number}", alias):
                return output
        raise CommandError(-224)

    def set_volts(self, output: Output, volts: float) -> None:
        """Set a level, and that of the other output of a tracking pair."""
        for number in self.tracking_pair if output.tracking else (output.number,):
            self.outputs[number].set_volts(volts)

    def set_both(self, output: Output, volts: str | None = None, amps: str | None = None) -> None:
        """Carry out :APPLy, which also selects the output."""
        level = output.volts if volts is None else output.rating.volts(volts)
        limit = output.amps if amps is None else output.rating.amps(amps)
        self.select(output)
        self.set_volts(output, level)
        output.set_amps(limit)


def value_or_bound(value: float, span: Number, name: str | None) -> float:
    """Return a setting, or the MINimum, MAXimum or DEFault that its query asks for."""
    answer = value if name is None else span.named(name)
    if answer is None:
        raise CommandError(-224)
    return float(answer)
