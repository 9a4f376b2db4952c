"""Exact commands, and replies as the manuals and public logs print them.

No virtual instrument takes part: expected values are worked from the documents' own formulas.
"""

import math
import re
from datetime import date

import pytest

from hilbench.errors import RigError

EXPAND = 2 / math.sqrt(3)
K2400 = "KEITHLEY INSTRUMENTS INC.,MODEL 2400,1248014,C30   Mar 17 2006 09:29:29/A02  /K/J"
K2450 = "KEITHLEY INSTRUMENTS,MODEL 2450,04451269,1.7.7b"
K2602 = "Keithley Instruments Inc., Model 2602B, 4498311, 3.3.5"
B2902 = "Keysight Technologies,B2902A,MY51143745,3.4.2011.5100"
DS1054 = "RIGOL TECHNOLOGIES,DS1054Z,1,00.04.02.SP4"
DHO802 = "RIGOL TECHNOLOGIES,DHO802,1,00.01.04"
DSOX = "KEYSIGHT TECHNOLOGIES,DSOX1202G,CN60074190,02.10.2019111333"


class Echo(dict):
    """Replies by query. One that is not listed gives back what was last set."""

    def __init__(self, replies):
        super().__init__({"*OPC?": "1", ":SYST:ERR?": '+0,"No error"', **replies})
        self.commands = []
        self._set = {}

    def get(self, message):
        if message.startswith("print("):
            names = message[6:-1].split(", ")
            return "\t".join(self._reply(name, name) for name in names)
        if settings := re.findall(r"(\S+) = (\S+)", message):
            self._set.update(settings)
            return None
        replies = []
        for unit in message.split(";"):
            self.commands.append(unit)
            if "?" in unit:
                replies.append(self._reply(unit, unit[:-1]))
            else:
                name, _, self._set[name] = unit.partition(" ")
        return replies[0] if len(replies) == 1 else ";".join(replies) or None

    def _reply(self, query, name):
        reply = self[query] if query in self else self._set.get(name, "0")
        if isinstance(reply, list):  # in turn, and then the last for ever
            return reply.pop(0) if len(reply) > 1 else reply[0]
        return reply


async def live(lab, replies, channel=0, limit=1e-6):
    echo = Echo({":SYST:LFR?": "60", "*LANG?": "SCPI", ":SYST:MEP:STAT?": "1", **replies})
    lab.scripted(echo)
    smu = (await lab.connect()).driver
    await smu.channels[channel].source_voltage(-2, limit=limit)
    await smu.channels[channel].on()
    return smu, echo


async def test_a_2450_is_sent_exactly_these_messages(lab):
    replies = {"*IDN?": K2450, ":SYST:ERR?": '0,"No error;0;0 0"', ":READ?": "3.000000E-07"}
    smu, echo = await live(lab, replies, limit=400e-9)
    assert ":SOUR:VOLT:ILIM 4e-07" in echo.commands
    assert "*RST" not in echo.commands
    sample = await smu.channels[0].measure(9 / 256)
    await smu.channels[0].off()
    assert lab.endpoint.heard[-8:] == [
        ":SOUR:VOLT:ILIM?;:SOUR:VOLT?;:SYST:ERR?",
        ":OUTP 1",
        ":OUTP?;:SYST:ERR?",
        ":SYST:LFR?;:SYST:ERR?",
        ":SENS:CURR:NPLC 2.109375;:SENS:AZER:ONCE",
        ":SENS:CURR:NPLC?;:SENS:CURR:RANG?;:OUTP?;:READ?;:SOUR:VOLT:ILIM:TRIP?;:SYST:ERR?",
        ":OUTP 0",
        ":OUTP?",
    ]
    assert (sample.value, sample.limited) == (3e-7, False)
    assert sample.uncertainty == pytest.approx((0.025e-2 * 3e-7 + 300e-12) * EXPAND)


async def test_a_2450_that_lowers_its_limit_for_a_small_range_gets_it_back(lab):
    smu, echo = await live(lab, {"*IDN?": K2450}, limit=1e-3)
    echo[":SOUR:VOLT:ILIM?"] = ["1.05E-06", "1.06E-05", "1.0E-04", "1.06E-04"]
    await smu.channels[0].set_current_range(1e-6)
    await smu.channels[0].set_current_range(1e-4)
    assert lab.endpoint.heard[-2] == ":SOUR:VOLT:ILIM 0.0001"
    with pytest.raises(RigError, match=r"limit reads back as 0\.000106, not 0\.001"):
        await smu.channels[0].set_current_range(1e-3)
    assert [each for each in lab.endpoint.heard if "?" not in each][-1] == ":SOUR:VOLT:ILIM 0.001"


@pytest.mark.parametrize(
    ("status", "limited"),
    [("+2.151000E+04", False), ("+2.151800E+04", True), ("+8.704600E+04", True)],
)
async def test_a_2400_reading_and_its_status_word(lab, status, limited):
    replies = {
        "*IDN?": K2400,
        ":SENS:CURR:RANG?": "1.050000E-06",
        ":SOUR:VOLT:RANG?": "21.00",
        ":READ?": f"-2.000000E+00,-1.470096E-08,{status}",
        ":CAL:PROT:NDUE?": "2027,3,17",
    }
    smu, echo = await live(lab, replies)
    sample = await smu.channels[0].measure(0.05)
    assert (sample.value, sample.limited) == (-1.470096e-8, limited)
    assert sample.uncertainty == pytest.approx((0.029e-2 * 1.470096e-8 + 300e-12) * EXPAND)
    assert not [command for command in echo.commands if re.match(":(MEAS|CONF)", command)]
    assert await smu.calibration_due() == date(2027, 3, 17)


async def test_a_2400_that_refuses_its_calibration_date_has_none_and_still_works(lab):
    replies = {"*IDN?": K2400, ":SYST:MEP:STAT?": "1", ":OUTP?;:CAL:PROT:NDUE?": "0"}
    # User's manual, "Multiple response messages", prints a blank after each semicolon.
    lab.scripted({**replies, ":SYST:LFR?;:SYST:ERR?": '50; 0,"No error"'})
    smu = (await lab.connect()).driver
    assert await smu.calibration_due() is None
    assert await smu.line_frequency() == 50
    assert lab.endpoint.heard[3] == "*CLS"


@pytest.mark.parametrize(("identity", "zeros"), [(K2400, 4), (K2450, 2)])
async def test_an_aperture_is_zeroed_again_only_if_its_references_were_lost(lab, identity, zeros):
    smu, echo = await live(lab, {"*IDN?": identity, ":READ?": "0,0,0" if zeros == 4 else "0"})
    for aperture in (0.002, 0.1, 0.1, 0.002, 0.1):
        await smu.channels[0].measure(aperture)
    assert sum(command.endswith("ONCE") for command in echo.commands) == zeros


@pytest.mark.parametrize(("identity", "early"), [(K2400, 0), (K2450, 1)])
async def test_an_expected_aperture_is_zeroed_early_only_where_that_lasts(lab, identity, early):
    smu, echo = await live(lab, {"*IDN?": identity, ":READ?": "0" if early else "0,0,0"})

    def zeros():
        return sum(command.endswith("ONCE") for command in echo.commands)

    smu.channels[0].expect(0.1)
    await smu.channels[0].measure(0.002)
    assert zeros() == 1 + early
    await smu.channels[0].measure(0.1)
    assert zeros() == 2


@pytest.mark.parametrize(("year", "asked"), [("2006", True), ("1998", False)])
async def test_a_2400_that_may_be_under_the_488_1_protocol_gets_lone_queries(lab, year, asked):
    identity = K2400.replace("2006", year)
    smu, echo = await live(lab, {"*IDN?": identity, ":SYST:MEP:STAT?": "0", ":READ?": "0,2e-7,0"})
    assert (await smu.channels[0].measure(0.02)).value == 2e-7
    assert await smu.calibration_due() is None
    assert (":SYST:MEP:STAT?" in echo.commands) == asked
    assert not [message for message in lab.endpoint.heard if "?" in message and ";" in message]


async def test_an_error_that_comes_with_a_reading_voids_it(lab):
    smu, echo = await live(lab, {"*IDN?": K2400, ":READ?": "0,0,0"})
    echo[":SYST:ERR?"] = '+823,"Invalid with source read-back on"'
    with pytest.raises(RigError, match="error 823, 'Invalid with source read-back on'"):
        await smu.channels[0].measure(0.02)
    await smu.channels[0].off()


async def test_an_output_that_stays_on_is_an_error(lab):
    smu, echo = await live(lab, {"*IDN?": K2450})
    echo[":OUTP?"] = "1"
    with pytest.raises(RigError, match="still on"):
        await smu.channels[0].off()
    assert echo.commands.count(":OUTP 0") == 2


async def test_a_b2900_names_its_channel_and_adds_for_a_short_aperture(lab):
    replies = {"*IDN?": B2902, ":MEAS:CURR? (@2)": ["+5.000000E-07", "+9.910000E+37"]}
    smu, echo = await live(lab, replies, channel=1)
    assert ":OUTP2:ON:AUTO OFF" in echo.commands
    sample = await smu.channels[1].measure(0.002)
    assert sample.uncertainty == pytest.approx(
        (0.025e-2 * 5e-7 + 500e-12 + 0.01e-2 * 1e-6) * EXPAND
    )
    assert math.isnan((await smu.channels[1].measure(0.002)).value)


@pytest.mark.parametrize("node", ["", "\t1.00000e+00"])
async def test_a_2600b_prints_floats_booleans_and_tabs(lab, node):
    replies = {
        "*IDN?": K2602,
        "errorqueue.next()": f"0.00000e+00\tQueue Is Empty\t0.00000e+00{node}",
        "localnode.linefreq": "5.00000e+01",
        "smub.measure.i()": "4.20000e-07",
        "smub.source.compliance": ["false", "true"],
        "smua.cal.due": "1.80000e+09",
        "smub.cal.due": "1.90000e+09",
    }
    smu, _ = await live(lab, replies, channel=1)
    first, second = [await smu.channels[1].measure(0.02) for _ in range(2)]
    assert (first.value, first.limited, second.limited) == (4.2e-7, False, True)
    assert lab.endpoint.heard[-1] == (
        "print(smub.source.output, smub.measure.i(), smub.source.compliance, errorqueue.next())"
    )
    assert await smu.calibration_due() == date(2027, 1, 15)


def block(data, digits=9):
    return b"#%d%0*d%b\n" % (digits, digits, len(data), data)


async def captured(lab, replies, duration=0.02, points=2000):
    echo = Echo({":TRIG:STAT?": ["STOP", "STOP", "WAIT", "TD", "STOP"], ":AER?": "+1", **replies})
    lab.scripted(echo)
    scope = (await lab.connect()).driver
    await scope.prepare({1: 10}, -1, 6.5)
    await scope.arm(duration, points)
    await scope.finish()
    return (await scope.read([1]))[0], echo.commands


def ds1054(preamble="0,2,1200,1,2.000000e-06,-1.456000e-02,0,4.000000e-02,-75,127", count=12000):
    codes = bytes([127, 52, 10]) * (count // 3)
    return {"*IDN?": DS1054, ":WAV:PRE?": preamble, ":WAV:DATA?": block(codes)}


def dsox(preamble="+0,+0,+2000,+1,+1.0E-05,+1.6E-08,+0,+4.0E-02,+2.75E+00,+128", codes=(128, 153)):
    return {"*IDN?": DSOX, ":WAV:PRE?": preamble, ":WAV:DATA?": block(bytes(codes) * 1000, 8)}


async def test_a_ds1000z_origin_is_in_codes_and_its_count_may_be_the_screens(lab):
    trace, commands = await captured(lab, ds1054())
    assert trace.volts[:3] == pytest.approx([3.0, 0.0, -1.68])
    assert (len(trace.volts), trace.interval, trace.start) == (12000, 2e-6, -1.456e-2)
    assert ":CHAN1:OFFS -2.75" in commands
    assert commands.index(":CHAN1:PROB 10") < commands.index(":CHAN1:SCAL 1")
    # STOP just after :SING is the old record's.
    after = commands[commands.index(":SING") + 1 :]
    assert after[:7] == [*[":TRIG:STAT?"] * 3, ":TFOR", ":SYST:ERR?", *[":TRIG:STAT?"] * 2]
    assert not [message for message in lab.endpoint.heard if ";" in message]


async def test_a_dho_sends_little_endian_words_and_may_answer_opc_with_0(lab):
    words = b"".join(code.to_bytes(2, "little") for code in (32768, 32768 + 7504)) * 5000
    replies = {
        "*IDN?": DHO802,
        "*OPC?": ["0", "0", "1"],
        ":ACQ:MDEP?": "1.000E+4",
        ":WAV:PRE?": "1,2,10000,1,1.000000E-4,0.000000E+0,0.000000E-12,1.333333E-04,-20625,32768",
        ":WAV:DATA?": block(words),
    }
    trace, commands = await captured(lab, replies, duration=1)
    assert trace.volts[:2] == pytest.approx([2.75, 3.7505], abs=1e-4)
    assert trace.resolution == pytest.approx(16 / 7500, rel=1e-5)
    assert commands.count("*OPC?") == 3
    assert commands.index(":TIM:ROLL 0") < commands.index(":TIM:MAIN:SCAL 0.1")


async def test_an_infiniivision_origin_is_in_volts_and_a_missing_preamble_is_asked_again(lab):
    replies = dsox()
    replies[":WAV:PRE?"] = ["+0", replies[":WAV:PRE?"]]
    trace, commands = await captured(lab, replies)
    assert trace.volts[:2] == pytest.approx([2.75, 3.75])
    assert not trace.clipped
    assert {":CHAN1:OFFS 2.75", ":TRIG:FORC", ":WAV:POIN 2000"} <= set(commands)


async def test_a_scope_that_failed_twice_is_prepared_again_before_its_next_record(lab):
    echo = Echo({":AER?": "+1", **dsox()})
    lab.scripted(echo)
    scope = (await lab.connect()).driver
    await scope.prepare({1: 10}, -1, 6.5)
    echo[":SYST:ERR?"] = ['-310,"System error"', '-310,"System error"', '+0,"No error"']
    for _ in range(2):
        with pytest.raises(RigError, match="-310"):
            await scope.arm(0.02, 2000)
    await scope.arm(0.02, 2000)
    assert echo.commands.count(":CHAN1:PROB 10") == 3  # at first, and after each failure


async def test_a_fine_timebase_that_is_rounded_down_gives_way_to_a_coarse_one(lab):
    _, commands = await captured(lab, {**dsox(), ":TIM:SCAL?": ["1E-03", "2E-03"]}, duration=0.0123)
    asked = [command for command in commands if command.startswith(":TIM:SCAL ")]
    assert asked == [":TIM:SCAL 0.0013", ":TIM:SCAL 0.002"]


@pytest.mark.parametrize(
    ("replies", "text"),
    [
        (ds1054("0,2,1200,1,0.000000,-1.456e-02,0,4.0e-02,-75,127"), "preamble"),
        (ds1054("0,0,1200,1,2.0e-05,-1.456e-02,0,4.0e-02,-75,127"), "of the screen"),
        (ds1054("2,2,1200,1,2.0e-06,-1.456e-02,0,4.0e-02,-75,127"), "preamble"),
        (ds1054("0,2,1200,1,2.0e-06,-1.456e-02,0,4.0e-03,-75,127"), "does not fit"),
        (ds1054("0,2,1200,1,2.0e-07,-1.456e-02,0,4.0e-02,-75,127"), "cut short"),
        (ds1054(count=1200), "gave 1200 of 12000"),
        (ds1054(count=0), "gave 0 of 12000"),
        ({**ds1054(), ":CHAN1:PROB?": "1.000000e+00"}, "PROB reads back as 1"),
        (dsox(codes=(128,)), "gave 1000 of 2000"),
        (dsox(codes=(128, 0)), "gave 1000 of 2000"),
        (dsox("+0"), "unexpected reply"),
    ],
)
async def test_a_wrong_preamble_or_block_is_an_error(lab, replies, text):
    with pytest.raises(RigError, match=text):
        await captured(lab, replies)


async def test_a_34970a_with_an_empty_slot_and_a_stuck_relay(lab):
    echo = Echo(
        {
            "*IDN?": "HEWLETT-PACKARD,34970A,0,13-2-2",
            ":SYST:CTYP? 100": "HEWLETT-PACKARD,34904A,0,1.0",
            ":SYST:CTYP? 200": "HEWLETT-PACKARD,0,0,0",
            ":SYST:CTYP? 300": "HEWLETT-PACKARD,34907A,0,1.0",
            ":ROUT:CLOS? (@111,148)": ["1,1", "0,1"],
        }
    )
    lab.scripted(echo)
    switch = (await lab.connect()).driver
    await switch.move(opening=[], closing=[111, 148])
    assert lab.endpoint.heard[-2:] == [
        "*CLS;:ROUT:CLOS (@111,148)",
        "*OPC?;:ROUT:CLOS? (@111,148);:SYST:ERR?",
    ]
    with pytest.raises(RigError, match="relay 148 did not open"):
        await switch.move(opening=[111, 148], closing=[112])
    assert ":ROUT:CLOS (@112)" not in echo.commands
