"""What the columns of a table mean, by their names and units."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from scipy.constants import g

_WORDS = {  # the first that fits
    "gyro": r"gyr|ang(ular)? ?(vel|rate)|rot(ation)? ?rate|\bomega|^gy$",
    "magnetometer": r"(\b|^[xyz])mag(?!nitude)|compass",
    "accelerometer": r"acc(?!ur)|\bg ?f(orce)?\b|^ac$",
    "orientation": r"quat|orientation",
}
_LETTERS = {"g": "gyro", "w": "gyro", "m": "magnetometer", "a": "accelerometer", "q": "orientation"}  # as in `gx`
_NO_READING = re.compile(
    r"cov|bias|std|sigma|drift|free|error|offset|ang(ular)? ?acc|delta|integra|^b |^d ?q|\b(var|variance|inc|noise)\b"
    r"|setpoint|target|desired|\b(cmd|sp|des)\b"
)
_PROCESSED = re.compile(r"\best|\bfilt|smooth|fused|ekf|uncal|\buser|\b(true|truth|gt|ref)\b")
_FACTOR = re.compile(r"[\s)\]_(\[][x\u00d7*/] ?10{1,6}\b|(^|\s)-[xyz]\b", re.IGNORECASE)  # as in `gyro -y (deg/s) x100`
_IN_WORLD = re.compile(r"\b(world|earth|global|nav)\b")
_PREFIXES = {"": 1.0, "c": 1e-2, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "micro": 1e-6, "n": 1e-9, "nano": 1e-9}
_SECOND = "s(?:ec(?:ond)?s?)?"
_UNITS: dict[str, dict[str, float]] = {  # to SI, by a unit's letters. A byte that is not UTF-8 stands for ° or µ
    "gyro": {
        f"rad(?:ians?)?{_SECOND}1?|rps": 1.0,
        f"(?:deg(?:rees?)?|°|\ufffd){_SECOND}1?|dps|(?<=m)deg": math.pi / 180,
    },
    "accelerometer": {f"m(?:et(?:er|re)s?)?{_SECOND}(?:2|{_SECOND}|sq(?:uared)?|\ufffd)|mps2": 1.0, "g(?:s|ee)?": g}
    | {"fts2": 0.3048},
    "magnetometer": {"t(?:eslas?)?": 1.0, "\ufffdt": 1e-6, "g(?:a|auss)?": 1e-4},
    "time": {_SECOND: 1.0, "\ufffds": 1e-6, "min(?:utes?)?": 60.0},
}
_ARBITRARY = ("", "au", "raw", "lsb", "counts", "nounits")
_MAKERS = {  # by a heading that only they write
    "PX4": r"(gyro_rad|accelerometer_m_s2|magnetometer_ga)\[0\]|timestamp_sample",
    "iOS": r"accelerometerAccelerationX.*",
}


class Column(NamedTuple):
    place: int
    heading: str
    name: str  # lower-case words, without the unit and the axis
    axis: str
    unit: str


class Vector(NamedTuple):
    kind: str
    columns: list[Column]  # in the order x, y, z and w
    is_processed: bool  # by its name, something was done to the readings, or was not
    guess: int  # 0 if a word names its kind, 1 if a letter does, and 2 if only its unit does
    flaw: str  # why it cannot be read as it is

    @property
    def field(self) -> str:
        return f"columns[{','.join(str(column.place) for column in self.columns)}]"


def factor_of(kind: str, unit: str) -> float | None:
    """To SI. None unless it is a unit of that kind."""
    for pattern, factor in _UNITS.get(kind, {}).items():
        if found := re.fullmatch(f"({'|'.join(_PREFIXES)})(?:{pattern})", unit):
            return _PREFIXES[found[1]] * factor
    return None


def letters_of(unit: str) -> str:
    return re.sub(r"[\s/^*·.()_⁻-]|per", "", unit.lower().translate(str.maketrans("²¹µμº", "21uu°")))


def is_unit(text: str) -> bool:
    unit = letters_of(text.strip("[]"))
    return bool(unit) and (unit in ("nounits", "deg", "rad") or any(factor_of(kind, unit) for kind in _UNITS))


def _words_of(text: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower()
    return " ".join(re.findall(r"[a-z0-9°]+", spaced.translate(str.maketrans("²µμ", "2uu"))))


def _column(place: int, heading: str) -> Column:
    """An array's index counts as its axis. The unit is in brackets, or is the last words before or after the axis."""
    text = re.sub(r"(?<!\bq)\[([012])\]", lambda index: f" {'xyz'[int(index[1])]} ", heading)
    text = re.sub(r"[(\[]([wxyzWXYZ])[)\]]", r" \1 ", text)
    brackets = list(re.finditer(r"[(\[]((?:\([^()]*\)|[^()])*?)[)\]]", text))
    bracket = max(brackets, key=lambda own: is_unit(own[1]), default=None)
    if bracket and (_kind_by_word(inner := _words_of(bracket[1])) or "time" in inner):  # a name, as in `float(GyroX)`
        text, bracket = bracket[1] if not _kind_by_word(text[: bracket.start()].lower()) else text, None
    text, unit = (text.replace(bracket[0], " "), letters_of(bracket[1])) if bracket else (text, "")
    name = _words_of(text)
    found = re.search(r"(?:\b|^[abghmqw]|^g ?f|gyro?|acc(?:el)?|mag|quat|tion|city|field|scope|meter)([wxyz])$", name)
    found = found or re.search(r"\b([xyz])(?:\b|gyr|acc|mag)", name) or re.search(r"\b(w)\b", name)
    found = found or re.search(r"(?:\b[agmqw]|gyro?|acc(?:el)?|mag|quat)([wxyz])\b", name)
    before, after = (name[: found.start(1)].split(), name[found.end(1) :].split()) if found else ([], name.split())
    words = before if found and not after and not name.startswith("magnetometer ga") else after
    for first in range(not (found and words is after), len(words)):
        last = "".join(words[first:])
        is_letter = len(last) == 1 and words is before and "acc" not in name  # as in `imu_g_x`
        is_time = words is before and factor_of("time", last)
        if not unit and is_unit(last) and last not in ("deg", "rad") and not (is_letter or is_time):
            unit, words[first:] = letters_of(last), []
    name = " ".join(word for word in before + after if word != "axis")
    if re.fullmatch("(milli|micro|nano)s|(milli|micro|nano|m|u)?sec(ond)?s?|seconds elapsed|[mun]s", name):
        unit = unit or name.split()[0]
    return Column(place, heading, name, found[1] if found else "", unit)


def columns_of(headings: Sequence[str]) -> list[Column]:
    return [_column(place, heading) for place, heading in enumerate(headings)]


def maker_of(headings: Sequence[str]) -> str:
    return next((name for name, own in _MAKERS.items() if any(re.fullmatch(own, text) for text in headings)), "")


def _kind_by_word(name: str) -> str | None:
    return next((kind for kind, pattern in _WORDS.items() if re.search(pattern, name)), None)


def _kind_of(name: str, own: Sequence[Column], file_name: str) -> tuple[str | None, int]:
    """With how much of a guess that is. Columns that name no sensor are of the one that the file's name tells."""
    if len({column.axis for column in own}) == 4:
        return "orientation", 0
    of_unit = [kind for kind in _WORDS if factor_of(kind, own[0].unit)]
    of_file = [kind for kind, pattern in _WORDS.items() if re.search(pattern, file_name) and name in ("", "xyz")]
    if kind := _kind_by_word(name) or (of_file[0] if len(of_file) == 1 and of_file[0] in (of_unit or _WORDS) else None):
        return kind, 0
    letter = re.match(r"(?:field )?([gwmaq])\b", name) or re.search(r"\b([gwmaq])$", name)
    if letter and (_LETTERS[letter[1]] in of_unit or not own[0].unit or not (letter.start() or of_unit)):
        return _LETTERS[letter[1]], 1
    if re.search(r"[(\[]m?g[)\]]", own[0].heading):  # a gauss has a capital
        return "accelerometer", 2
    if name in ("b", "h") and "magnetometer" in of_unit:
        return "magnetometer", 2
    return of_unit[0] if len(of_unit) == 1 else None, 2


def _flaw(kind: str, own: Sequence[Column]) -> str:
    by_axis: dict[str, Column] = {}
    for column in own:
        if (other := by_axis.setdefault(column.axis, column)) is not column:
            return f"both {other.heading!r} and {column.heading!r} may be the {kind}'s {column.axis}; keep one"
    if by_axis.keys() != set("xyzw" if kind == "orientation" else "xyz"):
        return f"it has {own[0].heading!r}, but not all three axes of that {kind}"
    if scaled := next((column for column in own if _FACTOR.search(column.heading)), None):
        return f"{scaled.heading!r} has a factor or a sign in it"
    # Only a field's direction counts, so its unit may be any, if it is one.
    is_free = kind == "orientation" or (kind == "magnetometer" and len({column.unit for column in own}) == 1)
    for column in () if is_free else own:
        if column.unit not in _ARBITRARY and not factor_of(kind, column.unit):
            return f"the unit of {column.heading!r} is not known"
    return ""


def vectors_of(columns: Sequence[Column], file_name: str) -> list[Vector]:
    """Each set of columns whose names differ only in the axis, and that may be a sensor's readings."""
    groups, file_name = defaultdict(list), _words_of(file_name)
    for column in columns:
        if column.axis and not _NO_READING.search(column.name):
            groups[column.name].append(column)
    vectors = []
    for name, group in groups.items():
        sizes = (4, 3) if any(column.axis == "w" for column in group) else (3,)
        size = next((size for size in sizes if len(group) % size == 0), len(group))
        for own in (group[k : k + size] for k in range(0, len(group), size)):  # only a unit may tell them apart
            kind, guess = _kind_of(name, own, file_name)
            if not kind or (kind != "orientation" and _IN_WORLD.search(name)):
                continue
            flaw, is_processed = _flaw(kind, own), bool(_PROCESSED.search(name or file_name))
            if not (flaw and (kind == "orientation" or guess > 1 or (guess and len(name) > 1))):  # then it is no such
                in_order = sorted(own, key=lambda column: "xyzw".index(column.axis))
                vectors.append(Vector(kind, in_order, is_processed, guess, flaw))
    return vectors
