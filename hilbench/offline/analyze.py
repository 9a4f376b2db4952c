"""Measures and judges saved captures, with no rig."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from hilbench.chips.model import Chip
from hilbench.errors import UsageError
from hilbench.offline.bus_traffic import BusFindings, analyse_bus, analyse_log, message_text
from hilbench.offline.channel_pins import BUS_PINS, Probe, read_probes
from hilbench.offline.lcd_waveforms import LcdFindings, analyse_lcd
from hilbench.offline.readers import ReadOptions, read_log_file
from hilbench.reporting.output import counted
from hilbench.results.records import Measurement, Verdict
from hilbench.signals.summary import Summary, summarise
from hilbench.signals.trace import Trace
from hilbench.units import show


@dataclass(frozen=True)
class Analysis:
    """Everything that was found in the files of one capture."""

    files: Sequence[Path]
    chip: Chip | None
    channels: list[tuple[Probe, Summary]]
    lcd: LcdFindings | None
    bus: BusFindings | None
    measurements: list[Measurement]
    notes: list[str]

    @property
    def verdict(self) -> Verdict:
        """Return the verdict on the capture's readings. It is no verdict on the whole part."""
        found = {measurement.verdict for measurement in self.measurements}
        ranked = (Verdict.FAIL, Verdict.INVALID, Verdict.PASS)
        return next((verdict for verdict in ranked if verdict in found), Verdict.INFO)

    @property
    def headline(self) -> tuple[str, str]:
        """Return a word and a sentence. The word is never PASS, which stands for a whole plan."""
        tally = Counter(measurement.verdict for measurement in self.measurements)
        judged = counted(tally[Verdict.PASS] + tally[Verdict.FAIL], "judged reading")
        rest = f" {counted(tally[Verdict.INFO], 'reading')} not judged." * bool(tally[Verdict.INFO])
        if self.verdict == Verdict.FAIL:
            return "FAIL", f"{tally[Verdict.FAIL]} of {judged} outside limits.{rest}"
        if self.verdict == Verdict.PASS:
            return "IN LIMITS", f"{judged} inside limits.{rest}"
        if self.chip is None:
            return "NOT JUDGED", "No part was named, so no limit applies."
        return "NOT JUDGED", "The capture gives no reading that can be judged."

    def channel_rows(self) -> list[list[str]]:
        """Return each channel's name, pin, samples, interval, range, levels and frequency."""
        rows = []
        for probe, summary in self.channels:
            unit = "V" if isinstance(probe.signal, Trace) else ""
            rows.append(
                [
                    probe.name,
                    probe.pin,
                    f"{summary.samples:,}",
                    show(summary.interval, "s"),
                    show(summary.min, unit),
                    show(summary.max, unit),
                    ", ".join(show(level, unit, 3) for level in summary.levels),
                    show(summary.frequency, "Hz", 5) or "none",
                ]
            )
        return rows

    def message_rows(self) -> list[list[str]]:
        """Return each I2C message's time, address, direction and bytes, as text."""
        return [
            [
                "" if math.isnan(message.time) else show(message.time, "s", 6),
                f"0x{message.address:02X}" + "n" * (message.acks[:1] == (False,)),
                "read" if message.read else "write",
                message_text(message),
            ]
            for message in (self.bus.messages if self.bus else ())
        ]

    def as_json(self) -> dict[str, object]:
        """Return what `hilbench analyze --json` prints."""
        lcd, bus = self.lcd, self.bus
        return {
            "chip": self.chip and self.chip.name,
            "verdict": self.verdict,
            "channels": [
                {"name": probe.name, "file": str(probe.file), "pin": probe.pin or None}
                | asdict(summary)
                for probe, summary in self.channels
            ],
            "lcd": lcd
            and {
                "frame_frequency": lcd.timing.frame_hz,
                "inversion": lcd.timing.inversion,
                "fr": lcd.fr,
                "drive_voltage": lcd.drive,
                "pixels": lcd.pixels,
            },
            "i2c": bus and [vars(each) | {"data": list(each.data)} for each in bus.messages],
            "scl_frequency": bus and bus.clock,
            "decoded": bus and bus.explanation and bus.explanation.as_json(),
            "measurements": [asdict(measurement) for measurement in self.measurements],
            "notes": self.notes,
        }


def analyse(
    paths: Sequence[Path],
    chip: Chip | None = None,
    pins: Sequence[str] = (),
    fr: int | None = None,
    options: ReadOptions | None = None,
) -> Analysis:
    """Analyse the files of one capture, or one decoded log. Raises UsageError for bad input.

    `pins` are CHANNEL=PIN. `fr` is the FR code in use; without it the nearest is assumed.
    """
    paths = list(dict.fromkeys(paths))
    for path in paths:
        if log := read_log_file(path):
            if len(paths) > 1 or pins or fr is not None or options not in (None, ReadOptions()):
                raise UsageError(
                    f"{path} is a decoded I2C log, which has no channels. Give it alone, with no "
                    "option about pins, units or samples."
                )
            found = analyse_log(chip, log)
            return Analysis(paths, chip, [], None, found, found.measurements, found.notes)
    probes = read_probes(paths, chip, pins, options)
    on_glass = [probe for probe in probes if probe.pin and probe.pin not in BUS_PINS]
    on_bus = {probe.pin: probe for probe in probes if probe.pin in BUS_PINS}
    if chip and not on_glass and len(on_bus) < 2:
        raise UsageError(
            f"Nothing can be judged against the {chip.name} until the pins are known. Give a COM, "
            f"as in --pin {probes[0].name}=COM0, or both SCL and SDA."
        )
    if fr is not None and not on_glass:
        raise UsageError("--fr applies to an LCD waveform. Add --chip and a COM pin, or omit it.")

    lcd = analyse_lcd(chip, on_glass, fr) if chip and on_glass else None
    bus = analyse_bus(chip, on_bus["SCL"], on_bus["SDA"]) if len(on_bus) == 2 else None
    findings = [each for each in (lcd, bus) if each]
    notes = list(dict.fromkeys(note for probe in probes for note in probe.notes))
    notes += [note for each in findings for note in each.notes]
    if findings and (idle := [probe.name for probe in probes if not probe.pin]):
        notes.append(f"Not judged, because no pin is known: {', '.join(idle)}. Add a --pin.")
    if len(on_bus) == 1:
        notes.append(f"I2C is not decoded: only {next(iter(on_bus))} is known. Add a --pin.")
    notes += [
        f"{probe.name} is clipped: samples off the screen count as the highest or lowest seen."
        for probe in probes
        if isinstance(probe.signal, Trace) and probe.signal.clipped
    ]
    measurements = [measurement for each in findings for measurement in each.measurements]
    channels = [(probe, summarise(probe.signal)) for probe in probes]
    return Analysis(paths, chip, channels, lcd, bus, measurements, notes)
