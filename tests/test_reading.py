"""Arithmetic on readings. The uncertainties follow the GUM's rule for independent errors."""

import math
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np
import pytest

from hilbench.errors import UsageError
from hilbench.reading import Reading, as_number

VOLTS = Reading(6.0, "V", 0.18, {"pin": "SEG3", "vdd": 5}, {"en": 1, "sr": 0}, 5.0, "hot")
OTHER = Reading(2.0, "V", 0.24, {"pin": "SEG4", "vdd": 5}, {"en": 1, "sr": 3}, 4.0, "late")
AMPS = Reading(2.0, "A", 0.08)
OF_TWO = [lambda a, b: a + b, lambda a, b: a - b, lambda a, b: a * b, lambda a, b: a / b]
SCALINGS = [lambda a: a * 2, lambda a: -3 * a, lambda a: a / 4, lambda a: -a, abs]
OFFSETS = [lambda a: a + 1, lambda a: 1 + a, lambda a: a - 1, lambda a: 1 - a, lambda a: 1 / a]


@pytest.mark.parametrize(
    ("found", "value", "unit", "uncertainty", "nominal"),
    [
        (lambda: VOLTS + OTHER, 8, "V", 0.3, 9),
        (lambda: VOLTS - OTHER, 4, "V", 0.3, 1),
        (lambda: sum([VOLTS, OTHER]) / 2, 4, "V", 0.15, 4.5),
        (lambda: VOLTS - 0.5, 5.5, "V", 0.18, 4.5),
        (lambda: 1 + VOLTS, 7, "V", 0.18, 6),
        (lambda: Reading(3) * 2, 6, "", 0, None),
        (lambda: Reading(3) / 2, 1.5, "", 0, None),
        (lambda: 10 - VOLTS, 4, "V", 0.18, 5),
        (lambda: np.float64(-2) * VOLTS, -12, "V", 0.36, -10),
        (lambda: VOLTS / Decimal(-2), -3, "V", 0.09, -2.5),
        (lambda: abs(-VOLTS), 6, "V", 0.18, 5),
        (lambda: abs(VOLTS), 6, "V", 0.18, 5),
        (lambda: VOLTS * AMPS, 12, "W", 0.6, None),  # 3 % and 4 % make 5 %
        (lambda: VOLTS / AMPS, 3, "Ω", 0.15, None),
        (lambda: AMPS / VOLTS, 1 / 3, "A/V", 0.05 / 3, None),
        (lambda: 1 / Reading(50, "Hz", 1), 0.02, "s", 0.0004, None),
    ],
)
def test_value_unit_uncertainty_and_ideal_are_carried(found, value, unit, uncertainty, nominal):
    result = found()
    assert (result.unit, result.why_invalid(), result.clamped) == (unit, "", False)
    numbers = float(result), result.uncertainty, result.nominal
    assert numbers == pytest.approx((value, uncertainty, nominal))


@pytest.mark.parametrize(
    ("a", "b", "product", "quotient"),
    [
        ("V", "V", "V·V", ""),
        ("A", "Ω", "V", "A/Ω"),
        ("V", "s", "V·s", "V/s"),
        ("C", "V", "J", "F"),
        ("°C", "°C", "°C·°C", ""),
        ("°C", "", "°C", "°C"),
        ("", "°C", "°C", "1/°C"),
        ("", "m/s", "m/s", "1/(m/s)"),
        ("m", "m/s", "m·(m/s)", "m/(m/s)"),
        ("m", "m·m", "m·(m·m)", "m/(m·m)"),
    ],
)
def test_units_multiply_and_divide(a, b, product, quotient):
    first, second = Reading(1, a), Reading(1, b)
    assert ((first * second).unit, (first / second).unit) == (product, quotient)


@pytest.mark.parametrize("work", OF_TWO[:2])
@pytest.mark.parametrize("unit", ["A", ""])
def test_different_units_do_not_add(work, unit):
    with pytest.raises(UsageError, match=f'"V" and one in "{unit}"'):
        work(VOLTS, Reading(1, unit))


@pytest.mark.parametrize("work", OF_TWO)
@pytest.mark.parametrize("other", [math.nan, 9.9e37, None, True, "2"])
def test_only_a_finite_number_is_a_constant(work, other):
    with pytest.raises(UsageError, match="finite number"):
        work(VOLTS, other)


@pytest.mark.parametrize("work", OF_TWO)
def test_two_readings_keep_the_conditions_that_they_share_and_both_notes(work):
    result = work(VOLTS, OTHER)
    assert (result.conditions, result.state, result.note) == ({"vdd": 5}, {"en": 1}, "hot; late")
    excused = replace(OTHER, unjudged="it floats")
    assert work(VOLTS, excused).unjudged == work(excused, VOLTS).unjudged == "it floats"


@pytest.mark.parametrize("work", SCALINGS + OFFSETS)
def test_a_constant_changes_no_condition(work):
    result = work(VOLTS)
    assert (result.conditions, result.state, result.note) == (VOLTS.conditions, VOLTS.state, "hot")


def test_a_clamp_survives_scaling_and_makes_any_other_result_invalid():
    held = replace(OTHER, clamped=True)
    assert [(work(held).clamped, work(held).invalid) for work in SCALINGS] == [(True, "")] * 5
    others = [work(*pair) for work in OF_TWO for pair in ((held, VOLTS), (VOLTS, held))]
    for result in others + [work(held) for work in OFFSETS]:
        assert result.clamped
        assert "source was at its limit" in (result * 2).why_invalid()


@pytest.mark.parametrize(
    ("wrong", "why"),
    [
        ({"value": 9.9e37}, "9.9e+37 is not a reading"),
        ({"value": None}, "None is not a reading"),
        ({"uncertainty": -0.1}, "-0.1 is not an uncertainty"),
        ({"uncertainty": None}, "None is not an uncertainty"),
    ],
)
def test_arithmetic_never_makes_a_reading_of_what_is_none(wrong, why):
    bad = replace(VOLTS, **wrong)
    results = [work(*pair) for work in OF_TWO for pair in ((bad, VOLTS), (VOLTS, bad), (bad, bad))]
    results += [work(bad) for work in SCALINGS + OFFSETS]
    assert {result.why_invalid() for result in results} == {why}
    assert all(math.isnan(result.value) for result in results)
    assert (bad + OTHER).uncertainty == OTHER.uncertainty


def test_a_division_by_zero_is_invalid():
    assert (VOLTS / 0).why_invalid() == (VOLTS / Reading(0, "A")).why_invalid() != ""


def test_what_counts_as_a_number():
    values = [1, 8.9e37, Decimal(2), 9e37, -9e37, 10**400, Decimal("sNaN"), True, "1"]
    assert list(map(as_number, values)) == [1, 8.9e37, 2] + [None] * 6


def test_a_subclass_may_correct_an_operation():
    @dataclass(frozen=True)
    class Exact(Reading):
        def __sub__(self, other):
            return replace(super().__sub__(other), uncertainty=0.0)

    assert Exact(3, "V", 1) - Exact(1, "V", 1) == Reading(2, "V", 0)


def test_readings_of_one_unit_are_ordered_by_value():
    small, large = Reading(1, "V"), Reading(2, "V")
    assert (max(small, large), min(large, small)) == (large, small)
    assert 0.5 < small <= 1 < large
    held = Reading(3, "V", clamped=True)
    assert max(small, held) is held


@pytest.mark.parametrize(
    "other", [Reading(1, "A"), Reading(math.nan, "V"), Reading(1, "V", clamped=True)]
)
def test_an_order_that_could_hide_a_bad_reading_is_refused(other):
    for pair in ((Reading(2, "V"), other), (other, Reading(2, "V"))):
        with pytest.raises(UsageError, match="cannot be compared"):
            max(pair)
