"""These checks log what an assembled board, or a bus with no level shifter, cannot take."""

from collections.abc import Mapping

from hilbench.sim.chip.datasheets import RAIL_MARGIN, Datasheet
from hilbench.sim.circuit.wiring import ADAPTER_VOLTS, BOARD_MAX_VDD
from hilbench.sim.violations import Violations

_SOURCE_ERROR = 0.01  # volts by which a source that is set to a limit may pass it
_ADAPTER_MAXIMUM = 5.25  # assumed from "5 V tolerant" and the usual 5 %


def check_board(vdd: float, log: Violations) -> None:
    """Log a supply that damages the board's other chips."""
    if vdd > BOARD_MAX_VDD + _SOURCE_ERROR:
        log.add("Board maximum", f"VDD is {vdd:.3f} V, and the board takes {BOARD_MAX_VDD} V")


def check_direct_bus(vdd: float, inputs: Mapping[str, float], log: Violations) -> None:
    """Log a supply that does not suit these bus levels, with no level shifter between them."""
    for name, volts in inputs.items():
        if volts > vdd + RAIL_MARGIN + _SOURCE_ERROR:
            log.add(
                f"Absolute maximum of {name}",
                f"{volts:.3f} V reaches it with no level shifter (VDD = {vdd:.3f} V)",
            )
    if vdd > _ADAPTER_MAXIMUM:
        log.add(
            "Adapter maximum",
            f"VDD is {vdd:.3f} V with no level shifter, and the adapter takes {_ADAPTER_MAXIMUM} V",
        )


def check_direct_high_level(sheet: Datasheet, vdd: float, log: Violations) -> None:
    """Log a transfer whose high level the datasheet does not promise to take as high."""
    if (least := sheet.least_high_input(vdd)) > ADAPTER_VOLTS:
        log.add(
            "Bus high level",
            f"{ADAPTER_VOLTS} V is under VIH, which is {least:.2f} V at VDD = {vdd:.2f} V",
        )
