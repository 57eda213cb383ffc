"""What a column's name and unit say about it."""

import functools
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

from pyembedpq.io.recording import Quantity, Side
from pyembedpq.io.source import Column

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
SECONDS |= {"min": 60.0, "h": 3600.0, "d": 86400.0}

_TIME_UNITS = {
    "s": r"s|secs?|seconds?|sek|sekunden?|с|сек|秒",
    "ms": r"ms|msecs?|millis|milli-?se[ck]\w*|мс|毫秒",
    "us": r"[uμ]s|[uμ]secs?|micros|mi[ck]ro-?se[ck]\w*|мкс|微秒",
    "ns": r"ns|nsecs?|nanos|nano-?se[ck]\w*",
    "ps": r"ps",
    "min": r"min|minutes?",
    "h": r"h|hours?",
    "d": r"days?",
}
_KIND_OF_VALUE = r"(?i:[ _]?(ac|rms|pk|peak|pri|sec))?"
_VOLTS = re.compile(rf"(?i)(k|m|u|μ|kilo|milli)? ?(v|volts?){_KIND_OF_VALUE}|[км]?в|千?伏")
_AMPS = re.compile(
    rf"([kKmuμ]?A|[km]a|(?i:(k|m|kilo|milli)?amp(ere)?s?)){_KIND_OF_VALUE}|[км]?А|安"
)
_PREFIXES = {"M": 1e6} | dict.fromkeys("kKк千", 1e3) | dict.fromkeys("mм", 1e-3)
_PREFIXES |= dict.fromkeys("uμ", 1e-6)
_NAME_AND_UNIT = re.compile(r"(.*?)\s*(?:[(\[]([^()\[\]]+)[)\]]|(?:/| in |, )\s*(\S+))")
# Before a name, one letter may be a phase. MV there is medium voltage, and no unit either.
_UNIT_AND_NAME = re.compile(r"[(\[](\w{2,})[)\]]\s*(\S.*)")
_SIDES: dict[str, Side] = {"pri": "primary", "sec": "secondary"}
_WIDE_MARKS = str.maketrans("（）［］【】〔〕／", "()[][][]/")  # as typed in Chinese and Japanese
_SUFFIX_UNITS = ("V", "kV", "mV", "kA", "mA", "kv", "mv", "ka", "ma")  # a last A may be a phase
_PLAIN = re.compile(r"(?i)|p\.?u\.?|counts?|lsb|adc|raw|none|one")
_OTHER = re.compile(r"(?i)k?hz|[km]?(w|var|wh)|[km]va|deg|°[cf]?|%|rad(/s)?|rpm|ohms?|db")
_TIME = re.compile(
    r"^(t|x|x axis|ts|tim|t [muμn]s)$|time(?!r)|\b(date|zeit\w*|uhrzeit|temps|tiempo|tempo|tijd"
    r"|tid|czas|epoch|elapsed|utc|unix|время)\b|时间|時間|時刻"
)
_INDEX = re.compile(r"\b(index|idx|samples?|sequence|seq|row|no|nr|n|number|points?|count)\b|#")
_VOLTAGE = re.compile(
    r"\b[uv](?!ar\b|alue|ib|el)\w{0,5}\b|volt|spannung|tensi[oó]n|tens[aã]o|напряж|电压|電圧"
    r"|spanning|spänning|napi[eę]ci|nap[eě]t[ií]|gerilim|напруг|電壓|전압"
)
_CURRENT_WORDS = (
    r"curr|\bamps?\b|str[oö]o?m|courant|corr[ie]|intensi[dt]|\bpr[aą]d|proud|\bak[ıi]m|\bток"
    r"|струм|电流|電流|전류"
)
_CURRENT = re.compile(rf"\b3?i(?!n(put|\b| ?\d))\w{{0,6}}\b|{_CURRENT_WORDS}")
_CURRENT_OR_PHASE = re.compile(rf"\b(3?i\w{{0,5}}|ct|phase|l ?[123])\b|\b({_CURRENT_WORDS})")
_RESIDUAL_WORDS = r"\b(neutr[eo]|homopol\w+|(open|broken) delta|[uv]od|[uv] ?нк)\b|零序|开口"
_NO_PHASE = re.compile(
    r"\b(3 ?[uv] ?[0o]|[uv] ?(n(?! \d\d)|0|o|e|g|ne|ng|en|res|rsd|x|syn\w*|dc|bat\w*)|neutral|neut"
    r"|(?<!l )n(?! \d\d)|residual|zero|dc|mag|magnitude|ang|angle|[uv]?rms|thd|freq\w*"
    r"|seq|power|speed)\b|直流|" + _RESIDUAL_WORDS
)
# Stricter than _CURRENT, which only has to rule a channel out as a voltage.
_SURELY_CURRENT = (
    r"\b3?i(l[abc]?|[a-cegnr-wyавс]{1,2})?\b|\bi(?!n|dle)\w{1,4}[abc][nt]?\b|" + _CURRENT_WORDS
)
_NEUTRAL = (
    r"\b(3 ?[uv] ?[0o]|[uv] ?(n|e|g|ne|ng|en|res|rsd)|n|neutral|neut|residual)\b|" + _RESIDUAL_WORDS
)
_PLAIN_PHASE = re.compile(r"\b[uv] ?(l ?[123]|[abc])n?\b")
_WORDS_OF_PLACES = ("power", "dc", "speed")  # as in "Va Power Plant"
_TRANSFORMER = re.compile(r"\bvt\b(?=( \d+)? ([abcn]|l [123])\b)")  # and not phase T
_PHASE_NAMES = ("A", "B", "C", "AB", "BC", "CA")
_PAIRS = ("ab ba 12 21 rs sr ry uv", "bc cb 23 32 st ts yb vw", "ca ac 31 13 tr rt br wu")
_PHASES = {
    letter: place for place, letters in enumerate(("a1rа", "b2syв", "c3tс")) for letter in letters
}
_PHASES |= {pair: 3 + place for place, pairs in enumerate(_PAIRS) for pair in pairs.split()}
_LABEL = "|".join(sorted(_PHASES, key=len, reverse=True))
_PHASE_IN_NAME = [
    re.compile(pattern)
    for pattern in (
        r"\b[uv] ?l? ?(1 l ?2|2 l ?3|3 l ?1)\b",
        r"\b[uv] ?\d* ?l? ?(ab|bc|ca|[abc])[nge]?\b",
        rf"\b(?:[uv] ?l?|l|phase|phs|ph|voltage) ?({_LABEL}) ?[nge]?\b",
        r"\b([ryb]) ph(?:ase)?\b",
        r"(?:\b|[^ -~])(ab|bc|ca|[abc])n?(?:\b|相)",
        r"\b[uv]\w*([abc])\b",
    )
]


@functools.lru_cache(maxsize=1 << 12)
def words(name: str) -> str:
    """Lower case, with a space between words, digits and scripts."""
    name = unicodedata.normalize("NFKC", name[:200])
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=\d)(?=[^\W\d])|(?<=[^\W\d])(?=\d)", " ", name)
    name = re.sub(r"(?<=[^\0-\u052f])(?=[A-Za-z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+|#", name.lower()))


def _phase_words(column: Column) -> str:
    """The place in a matrix says nothing of the phase: V[0] is no residual, and V[1] is not A."""
    return words(column.matrix or column.name)


def time_unit(unit: str) -> str | None:
    """The key in `SECONDS` of a unit of time, however it is spelt."""
    spelt = unicodedata.normalize("NFKC", unit).lower()
    return next((key for key, forms in _TIME_UNITS.items() if re.fullmatch(forms, spelt)), None)


def is_unit(text: str) -> bool:
    text = unicodedata.normalize("NFKC", text)
    known = any(unit.fullmatch(text) for unit in (_VOLTS, _AMPS, _PLAIN, _OTHER))
    return bool(text) and (known or time_unit(text) is not None)


def has_other_unit(column: Column) -> bool:
    """Whether its unit is one such as kWh or Hz, which no time or wave has."""
    return bool(_OTHER.fullmatch(unicodedata.normalize("NFKC", column.unit)))


def base_units_in(unit: str) -> float:
    """How many volts or amperes one of a unit is; 1 for a unit of anything else."""
    unit = unicodedata.normalize("NFKC", unit)
    if not (_VOLTS.fullmatch(unit) or _AMPS.fullmatch(unit)):
        return 1.0
    return 1e-3 if unit.lower().startswith(("milli", "mamp")) else _PREFIXES.get(unit[0], 1.0)


def _is_unit_of(name: str, text: str) -> bool:
    """Not the phase in ``U (A)``."""
    is_voltage = _VOLTAGE.search(words(name))
    return is_unit(text) and bool(
        not is_voltage or _VOLTS.fullmatch(text) or _PLAIN.fullmatch(text)
    )


def _side_of(name: str, label: str) -> Side | None:
    """In ``Ia (sec)``, sec is a transformer's secondary side. Beside a clock it is seconds."""
    if not (side := _SIDES.get(label.lower())):
        return None
    column = Column(name)
    is_wave = _VOLTAGE.search(words(name)) or _CURRENT_OR_PHASE.search(words(name))
    is_clock = is_time(column) or is_index(column)
    return side if is_wave and not is_clock else None


def _labels(heading: str) -> Iterator[tuple[str, str, bool]]:
    """Each way to split off a label: the name, the label, and whether that is the name's unit."""
    text = heading[:200].translate(_WIDE_MARKS)
    if (match := _NAME_AND_UNIT.fullmatch(text)) and match[1]:
        label = (match[2] or match[3]).strip()
        yield heading[: match.end(1)], label, _is_unit_of(match[1], label)
    if match := _UNIT_AND_NAME.fullmatch(text):
        label, name = match[1], heading[match.start(2) :]
        if time_unit(label):
            yield name, label, is_time(Column(name))
        else:
            is_electrical = bool(_VOLTS.fullmatch(label) or _AMPS.fullmatch(label))
            yield name, label, is_electrical and label != "MV" and _is_unit_of(name, label)


def column_from(heading: str, unit: str = "") -> Column:
    """Take the unit from a heading such as ``U (kV)``, ``t/ms``, ``[mA] I`` or ``time_us``."""
    for name, label, is_its_unit in _labels(heading):
        if side := _side_of(name, label):
            return Column(name, unit, heading=heading, side=side)
        if is_its_unit:
            return Column(name, unit or label, heading=heading)
    suffix = re.split(r"[_ ]", heading)[-1]
    timed = is_time(Column(heading)) or is_index(Column(heading))
    timed = timed or (suffix == heading and heading not in ("S", "H", "h"))
    timed = timed and not is_us(heading)
    if (suffix != heading and suffix in _SUFFIX_UNITS) or (timed and time_unit(suffix)):
        unit = unit or suffix
    elif is_time(Column(heading)) and time_unit(last := words(heading).rpartition(" ")[2]):
        unit = unit or last
    return Column(heading, unit)


def is_us(name: str) -> bool:
    """Microseconds, or the voltage of phase S: only the values can tell."""
    return name.lower() == "us"


def is_time(column: Column) -> bool:
    return bool(_TIME.search(words(column.name))) or time_unit(column.unit) is not None


def is_named_voltage(column: Column) -> bool:
    return bool(_VOLTAGE.search(words(column.name)))


def is_index(column: Column) -> bool:
    return bool(_INDEX.search(words(column.name)))


def kind(column: Column) -> str:
    """``voltage``, ``unknown`` (which may be a voltage) or ``other``."""
    name, unit = words(column.name), unicodedata.normalize("NFKC", column.unit)
    if _VOLTS.fullmatch(unit):
        return "other" if _CURRENT.search(name) and not _VOLTAGE.search(name) else "voltage"
    if _AMPS.fullmatch(unit) or _OTHER.fullmatch(unit) or time_unit(unit):
        return "other"
    if _VOLTAGE.search(name) and not _CURRENT.match(name):
        return "voltage"
    return "other" if _CURRENT.search(name) else "unknown"


def is_no_phase(column: Column) -> bool:
    """Whether it is a neutral, a residual, a DC level, a magnitude or the like."""
    name = _phase_words(column)
    if column.phase.lower() in ("n", "g", "e", "ng", "x"):
        return True
    found = {match[0] for match in _NO_PHASE.finditer(name)}
    if _PLAIN_PHASE.search(name):
        found.difference_update(_WORDS_OF_PLACES)
    return bool(found) and not (found == {"n"} and phase_and_stem(column)[0] is not None)


def is_residual_voltage(column: Column) -> bool:
    """The neutral's voltage to earth, or the sum of the phases'."""
    is_zero = re.search(r"\b[uv] ?[0o]\b", _phase_words(column))
    return kind(column) == "voltage" and bool(is_zero or _phase_of(column, False) == "N")


def is_tripled(name: str) -> bool:
    """Whether a residual voltage is named as the sum of the phases', and not as their mean."""
    return bool(re.search(r"\b3 ?[uv] ?[0o]\b|\b[uv] ?r(es|sd)\b|residual", words(name)))


def are_colours(columns: Iterable[Column]) -> bool:
    """Whether the phases are red, yellow and blue, so that B is the third."""
    spelt = " ".join(f"{words(column.name)} v{column.phase.lower()}" for column in columns)
    return all(re.search(rf"\b(([uv] ?|phase ){c}n?|{c} ph(ase)?)\b", spelt) for c in "ry")


def phase_and_stem(column: Column, colours: bool = False) -> tuple[int | None, str]:
    """0 to 2 for a phase or 3 to 5 for a pair, and the rest of the name."""
    name = _TRANSFORMER.sub("pt", _phase_words(column))
    phase, places = None, _PHASES | ({"b": 2} if colours else {"y": None})
    for pattern in _PHASE_IN_NAME:
        if matches := list(pattern.finditer(name)):
            last = matches[-1]
            phase = places[re.sub("[ l]", "", last[1])]
            name = name[: last.start(1)] + name[last.end(1) :]
            break
    field = re.sub(r"^[uvl]|[-l ]|(?<=.)[ng]$", "", column.phase.lower())
    if field in _PHASES and (phase is None or field.isalpha()):
        name = name if phase is not None else ""
        phase = places[field]
    return phase, name.replace(" ", "")


def written_pair(name: str) -> str | None:
    """The two lines of a line voltage as its name has them, such as "cb" or "32"."""
    spelt = words(name)
    matches = (list(pattern.finditer(spelt)) for pattern in _PHASE_IN_NAME)
    label = next((re.sub("[ l]", "", found[-1][1]) for found in matches if found), "")
    return label if len(label) == 2 else None


def is_backward(pair: str) -> bool:
    """Whether a `written_pair` runs against the order A-B, B-C, C-A."""
    return pair in ("ba", "cb", "ac", "21", "32", "13", "sr", "ts", "rt")


def quantity_of(column: Column) -> Quantity:
    role, unit = kind(column), unicodedata.normalize("NFKC", column.unit)
    if role != "other":
        return "voltage" if role == "voltage" else "unknown"
    if _AMPS.fullmatch(unit):
        return "current"
    other_unit = _OTHER.fullmatch(unit) or time_unit(unit)
    named = re.search(_SURELY_CURRENT, words(column.name))
    return "current" if named and not other_unit else "unknown"


def may_be_neutral_current(column: Column) -> bool:
    """With no unit, "In" may be an input, but hardly beside the phases' currents."""
    return words(column.name) == "in" and kind(column) == "unknown"


def _phase_of(column: Column, colours: bool) -> str | None:
    column = as_voltage(column)
    if is_no_phase(column):
        neutral = column.phase.lower() in ("n", "g", "e", "ng")
        return "N" if neutral or re.search(_NEUTRAL, words(column.name)) else None
    phase, _ = phase_and_stem(column, colours)
    return None if phase is None else _PHASE_NAMES[phase]


def as_voltage(column: Column) -> Column:
    """A current's phase is spelt as a voltage's is, with I for V."""
    if quantity_of(column) != "current":
        return column
    name = re.sub(r"\bi(?=\w{0,2}\b)", "v", _phase_words(column).replace("current", "voltage"))
    return column._replace(name=name, phase=re.sub("^[iI]", "V", column.phase), matrix="")


def phases_of(columns: Sequence[Column], places: Iterable[int]) -> list[str | None]:
    """`Channel.phase` for some of a source's columns."""
    chosen = [columns[place] for place in places]
    plain, coloured = ([_phase_of(one, colours) for one in chosen] for colours in (False, True))
    peers = chosen if len(chosen) == 3 else columns  # a whole set speaks for itself
    return coloured if plain != coloured and are_colours(map(as_voltage, peers)) else plain
