"""The rig file and the wiring drawing that `hilbench init` writes for a choice of instruments."""

from dataclasses import dataclass

from hilbench.errors import UsageError
from hilbench.files.schema import suggest

_SOCKET, _RIGOL = "TCPIP::{host}::5025::SOCKET", "TCPIP::{host}::5555::SOCKET"


@dataclass(frozen=True)
class Model:
    title: str
    resource: str = _SOCKET
    note: str = ""


# By kind, and then by the name that the virtual rig has for the same model.
MODELS = {
    "smu": {
        "keithley2450": Model("Keithley 2450", note="Choose its SCPI command set."),
        "keithley2400": Model("Keithley 2400", "GPIB0::24::INSTR"),
        "keithley2600": Model("Keithley 2600B"),
        "keysight-b2900": Model("Keysight B2900"),
    },
    "supply": {
        "rigol-dp800": Model("Rigol DP800", _RIGOL),
        "keysight-e36300": Model("Keysight E36300"),
    },
    "dmm": {
        "keysight-34461a": Model("Keysight 34461A"),
        "keysight-34465a": Model("Keysight 34465A"),
        "keithley-dmm6500": Model("Keithley DMM6500", note="Choose its SCPI command set."),
    },
    "scope": {
        "keysight-infiniivision": Model("Keysight InfiniiVision"),
        "rigol-ds1000z": Model("Rigol DS1000Z", _RIGOL),
        "rigol-dho": Model("Rigol DHO800/900", _RIGOL),
        "rigol-dho1000": Model("Rigol DHO1000", _RIGOL),
        "rigol-dho4000": Model("Rigol DHO4000", _RIGOL),
        "siglent-sds800x": Model("Siglent SDS800X HD"),
        "siglent-sds1000x": Model("Siglent SDS1000X-E"),
    },
}
_HOSTS = {"smu": "192.0.2.10", "supply": "192.0.2.10", "dmm": "192.0.2.11", "scope": "192.0.2.20"}
_METERED_ROLES = """[roles]
vdd = { supply = "psu", meter = "dmm" }  # output 1 of the supply, through the DMM's 3 A socket
scope = "scope"
# With a second DMM on VLCD, remove part.vlcd, define [instruments.dmm_vlcd] and add:
# vlcd = { supply = "psu", channel = 2, meter = "dmm_vlcd" }

"""
_SUPPLY_AND_DMM = """<rect x="-200" y="20" width="130" height="66" rx="4" class="box"/>
<text x="-135" y="40" text-anchor="middle" class="b">Supply, out 1</text>
<text x="-135" y="57" text-anchor="middle" class="s">{supply}</text>
<text x="-135" y="75" text-anchor="middle">− to GND</text>
<polyline points="-70,50 10,50"/>
<text x="-65" y="44">+</text>
<text x="5" y="44" text-anchor="end">3 A</text>
<rect x="10" y="20" width="120" height="66" rx="4" class="box"/>
<text x="70" y="40" text-anchor="middle" class="b">DMM in series</text>
<text x="70" y="57" text-anchor="middle" class="s">{dmm}</text>
<text x="70" y="75" text-anchor="middle" class="s">front sockets</text>
<text x="135" y="44">LO</text>
<text x="-200" y="108" class="s k">Use the fused 3 A (AMPS) socket, not HI and not 10 A.</text>
"""


def chosen_models(names: dict[str, str | None]) -> dict[str, Model]:
    """Return the model for each kind that is named. Raises UsageError for a bad choice."""
    chosen = {}
    for kind, name in names.items():
        if name is not None:
            if (key := name.strip().lower()) not in MODELS[kind]:
                raise UsageError(f'--{kind} "{name}" is unknown. {suggest(key, MODELS[kind])}')
            chosen[kind] = MODELS[kind][key]
    if chosen.keys() - {"scope"} not in (set(), {"smu"}, {"supply", "dmm"}):
        raise UsageError("VDD needs one source. Give either --smu, or both --supply and --dmm.")
    return chosen


def rig_file(template: str, chosen: dict[str, Model]) -> str:
    """Return the smallest rig's file, with these instruments in place of its own."""

    def table(name: str, kind: str) -> str:
        model = chosen[kind]
        lines = [f"[instruments.{name}]  # {model.title}. {model.note}".rstrip()]
        lines.append(f'resource = "{model.resource.format(host=_HOSTS[kind])}"')
        return "\n".join(lines) + "\n"

    text = template
    if "scope" in chosen:
        text = _replaced(text, "[instruments.scope]", "# calibration", table("scope", "scope"))
    if "smu" in chosen:
        text = _replaced(text, "[instruments.smu]", "# terminals", table("smu", "smu"))
    if "supply" in chosen:
        tables = f"{table('psu', 'supply')}\n{table('dmm', 'dmm')}"
        text = _replaced(text, "[instruments.smu]", "# calibration", tables)
        text = _replaced(text, "[roles]", "# At least one COM", _METERED_ROLES)
        text = text.replace("one SMU and", "a supply, a DMM and")
    return text


def drawing(template: str, chosen: dict[str, Model]) -> str:
    """Return the basic circuit as SVG, with these instruments in it."""
    text = template
    if "supply" in chosen:
        boxes = _SUPPLY_AND_DMM.format(supply=chosen["supply"].title, dmm=chosen["dmm"].title)
        text = _replaced(text, '<rect x="20" y="25"', "<circle", boxes)
        text = text.replace('"0 0 900 570" width="900"', '"-220 0 1120 570" width="1120"')
        text = text.replace('<rect width="900"', '<rect x="-220" width="1120"')
        text = text.replace("one SMU and", "a supply, a DMM and")
        text = text.replace("the SMU's LO", "the supply's −")
    if chosen:
        titles = ", ".join(model.title for model in chosen.values())
        label = f'<text x="880" y="16" text-anchor="end" class="s">{titles}</text>\n'
        text = text.replace("</svg>", f"{label}</svg>")
    return text


def _replaced(text: str, first: str, after: str, new: str) -> str:
    """Replace the text from `first` up to the next `after`."""
    start = text.index(first)
    return text[:start] + new + text[text.index(after, start) :]
