"""The wires and the panel put capacitance on the outputs, which costs charge and couples steps.

At each step, wire i takes the charge q = Σ C(i, j) · Δ(vi − vj), with ground as one of the j.
The LCD rail pays for every positive q. A negative q leaves by the bottom rail.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hilbench.sim.chip.datasheets import Datasheet
from hilbench.sim.chip.display import DisplayScan
from hilbench.sim.circuit.source import Floats
from hilbench.sim.conditions import Conditions

_STRAY_FARADS = 1e-18  # from any floating node to ground, so that every node has a solution


@dataclass(frozen=True)
class Node:
    """A node is a group of joined wires, with the outputs that drive it and its probes."""

    rows: tuple[int, ...]
    drivers: tuple[tuple[str, float], ...]  # each output with its conductance; none if it floats
    probe_farads: float


@dataclass(frozen=True)
class StepResponse:
    """These tables are for one volt of drive. Each is laid out as the scan's, and flattened."""

    changes: Floats  # volts by which each wire moves as a step begins
    charges: Floats  # coulombs that each wire's capacitors then take
    rail_charge: Floats


class Harness:
    """The harness is the network of capacitors on the wires that leave the part's outputs."""

    def __init__(self, sheet: Datasheet, wired: Collection[str], conditions: Conditions) -> None:
        self._rows = {pin: row for row, pin in enumerate(sheet.pins)}
        rows = [row for pin, row in self._rows.items() if pin in wired]
        between = np.zeros((len(sheet.pins), len(sheet.pins)))
        between[: sheet.coms, sheet.coms :] = conditions.panel_capacitance
        for one, other in pairwise(rows):
            between[one, other] += conditions.crosstalk
        between = between + between.T
        self._to_ground = np.zeros(len(sheet.pins))
        self._to_ground[rows] = conditions.pin_capacitance
        self._matrix: Floats = np.diag(self._to_ground + between.sum(axis=1)) - between
        self.present = bool(self._matrix.any())
        self._scan: DisplayScan | None = None
        self._responses: dict[frozenset[Node], StepResponse] = {}

    def rows(self, net: Iterable[str]) -> tuple[int, ...]:
        """Return the numbers of the output wires that belong to this net."""
        return tuple(sorted(self._rows[name] for name in net if name in self._rows))

    def farads(self, rows: tuple[int, ...]) -> float:
        """Return the capacitance from these joined wires to everything else."""
        return float(sum(self._matrix[one, other] for one in rows for other in rows))

    def farads_to_ground(self, rows: tuple[int, ...]) -> float:
        return float(sum(self._to_ground[row] for row in rows))

    def respond(self, scan: DisplayScan, nodes: frozenset[Node]) -> StepResponse:
        """Solve every step of a scan. A wire that is in no node carries its own output."""
        if scan is not self._scan:
            self._scan, self._responses = scan, {}
        if nodes not in self._responses:
            self._responses[nodes] = self._solve(scan, sorted(nodes, key=lambda node: node.rows))
        return self._responses[nodes]

    def _solve(self, scan: DisplayScan, nodes: list[Node]) -> StepResponse:
        outputs, carried = scan.step_changes, scan.part.outputs
        changes = outputs[[self._rows[carried[pin]] for pin in self._rows]]
        for node in nodes:
            changes[list(node.rows)] = self._mix(outputs, dict(node.drivers))
        if floating := [node for node in nodes if not node.drivers]:
            changes += self._float(floating, changes)
        charges = self._matrix @ changes
        taken = charges.copy()
        for node in nodes:  # joined wires settle their charges among themselves first
            first, *others = node.rows
            taken[first] += node.probe_farads * changes[first] + taken[others].sum(axis=0)
            taken[others] = 0
        return StepResponse(changes, charges, np.maximum(taken, 0).sum(axis=0))

    def _mix(self, outputs: Floats, drivers: Mapping[str, float]) -> Floats | float:
        total = sum(drivers.values())
        return sum((outputs[self._rows[name]] * (g / total) for name, g in drivers.items()), 0.0)

    def _float(self, nodes: list[Node], changes: Floats) -> Floats:
        """Return how the floating wires move, which is so that none of them takes any charge."""
        members = np.zeros((len(changes), len(nodes)))
        for column, node in enumerate(nodes):
            members[list(node.rows), column] = 1
        coupling = members.T @ self._matrix
        own = np.diag([node.probe_farads + _STRAY_FARADS for node in nodes])
        moves: Floats = members @ np.linalg.solve(coupling @ members + own, -coupling @ changes)
        return moves


def leak_away(jumps: Floats, kept: float) -> Floats:
    """Return the volts at the start of each step on a node that keeps this share over a step.

    The node jumps as each step begins, and the pattern has repeated for a long time.
    """
    steps = jumps.shape[1]
    ages = (np.arange(steps) - np.arange(steps)[:, None]) % steps
    volts: Floats = jumps @ (kept**ages / (1 - kept**steps))
    return volts
