"""Units of measure as people write them, and the factor from one to another if there is one."""

import re
import unicodedata
from collections.abc import Collection
from typing import NamedTuple

_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "c": 1e-2, "d": 0.1, "": 1.0, "k": 1e3}
_PREFIXES |= {"mega": 1e6, "g": 1e9, "t": 1e12, "peta": 1e15}
_AMOUNTS = {
    prefix + name: (kind, size * factor)
    for name, kind, size in (
        ("g", "mass", 1),
        ("l", "volume", 1),
        ("mol", "moles", 1),
        ("bq", "activity", 1),
        ("ci", "activity", 3.7e10),
        ("sv", "dose", 1),
        ("gy", "absorbed dose", 1),
        ("j", "energy", 1),
        ("w", "power", 1),
        ("pa", "pressure", 1),
    )
    for prefix, factor in _PREFIXES.items()
}
_AMOUNTS |= {f"{prefix}m": ("length", _PREFIXES[prefix]) for prefix in ("m", "c", "", "k")}
_AMOUNTS |= {f"{prefix}t": ("mass", 1e6 * _PREFIXES[prefix]) for prefix in ("", "mega")}
_AMOUNTS |= {"m3": ("volume", 1e3), "dm3": ("volume", 1), "cm3": ("volume", 1e-3)}
_AMOUNTS |= dict.fromkeys(["cfu", "mpn", "col", "colonies"], ("colonies", 1.0))
_AMOUNTS["hpa"] = "pressure", 100
_SHARES = {"%": 1e-2, "‰": 1e-3, "ppm": 1e-6, "ppb": 1e-9, "pptr": 1e-12}
SHARE, BY_MASS, BY_VOLUME, IN_WATER = "share", "mass/mass", "volume/volume", "mass/volume"
"""These are kinds of unit. A share such as ppm does not say whether it is by mass or by volume."""

_LARGE = re.compile(r"(?:^|(?<=/))\s*([MP])(?=(g|l|L|t|mol|Bq|Ci|Sv|Gy|J|W|Pa)\b|[A-Z].*[a-z])")
"""It finds mega and peta, which only their capital tells from milli and pico."""
_CAPITALS = re.compile(r"(?<![A-Za-z])[MP](G|MOL|CI|SV|GY)\b|(?<=/)\s*ML\b|/M3|^(MPN|PP|MCG|PCT)")
"""It finds what a laboratory has put in capitals, where M is milli and P is pico."""
_DOUBTFUL = re.compile(r"([MP](BQ|bq|PA|pa)\b.*)|ML(/(?!\d*\s*M?L|K?G)[A-Z\d]+)?")
"""Here both sizes are in use, and the capitals do not say which is meant."""
_SPELLINGS = [
    (r"μ|micro|mc(?=g)", "u"),
    (r"\b(m)illi(?!on)|\b(n)ano|\b(k)ilo|\b(p)ico|\b(g)iga|\b(t)era", r"\1\2\3\4\5\6"),
    (r"gram(me)?s?", "g"),
    (r"lit(er|re)s?", "l"),
    (r"cubic met(er|re)s?", "m3"),
    (r"parts per (m|b|tr)illion", r"pp\1"),
    (r"parts per thousand|ppth|per ?mille?", "‰"),
    (r"percent|pct", "%"),
    (r"\^|\*\*", ""),
    (r"\s*(/| per )\s*", "/"),
    (r"^(vol|wt)\W*%", r"% \1"),
    (r"^(%|pp[mbt]r?)[ (_-]*(by )?(v/v|vol(ume)?|v)\b\)?", r"\1v"),
    (r"^(%|pp[mbt]r?)[ (_-]*(by )?(w/w|m/m|weight|mass|wt|w)\b\)?", r"\1w"),
    (r"^pptv", "pptrv"),
    (r"^#/", "cfu/"),
    (r"^([munk]?g)[ -]?(n|p|c|no3|no2|nh4|po4|caco3)/(\w+)$", r"\1/\3 as \2"),
    (r"(?<=/l)[ -](n|p|c|no3|no2|nh4|po4|caco3)$", r" as \1"),
    (r"\b(dw|dry (wt|weight))\b", "dry"),
    (r"\b(ww|wet (wt|weight))\b", "wet"),
    (r"[ .·]?(mol|ha|k?g|[mdu]?l)[-−]1", r"/\1"),
    (r"[ .·]?([cd]?m)[-−]([23])", r"/\1\2"),
    (r"°\s*|\bdeg(rees?)?[ _]?|elsius|ahrenheit|elvin", ""),
]
_TEMPERATURES = {"c", "f", "k"}
_OTHERS = re.compile(
    r"[cfk]|in(ch(es)?)?|ft|feet|met(er|re)s?|mb(ar)?|kn(ots)?|mph|cfs|gpm|mgd|ppt"
)
_RATIO = re.compile(r".*/[\d ]*([a-z]{1,3}\d?|year|hour)\b.*")
"""It matches m3/s, and not Sand/Clay."""
_SOILS = {"CL", "ML", "L", "W", "J", "GW", "PA"}
"""These are more often the codes of soils or of districts than units."""


class Unit(NamedTuple):
    kind: str
    """It is equal for units that convert into each other."""
    size: float = 1.0
    basis: str = ""
    """It is a phrase such as "as n" or "dry", which must agree too."""
    physical: bool = True

    @classmethod
    def of(cls, text: str) -> "Unit":
        text = unicodedata.normalize("NFKC", text).strip()
        if _DOUBTFUL.fullmatch(text):
            return cls(text.upper(), physical=text not in _SOILS)
        text = re.sub(r"^([mμunp])M$", r"\1mol/L", text)
        small = cls._spelled(text)
        if _CAPITALS.search(text) and not re.fullmatch(r"(kg|t)/ML", text):
            return small._replace(physical=small.physical and text not in _SOILS)
        # A megagram or a megamole fits in no litre or kilogram: Mg/L is a slip for mg/L.
        slip = re.match(r"[MP](g|l|L|mol|Ci)\b", text) and small.kind.endswith(("/volume", "/mass"))
        if slip and not re.match(r"Mg\W*m\W*3", text):
            return small
        unit = cls._spelled(_LARGE.sub(lambda found: "mega" if found[1] == "M" else "peta", text))
        unit = unit if unit.physical or not small.physical else small
        return unit._replace(physical=unit.physical and text not in _SOILS)

    @classmethod
    def _spelled(cls, text: str) -> "Unit":
        """Read a unit without regard to case."""
        spelled = text.casefold()
        for pattern, standard in _SPELLINGS:
            spelled = re.sub(pattern, standard, spelled)
        first, _, basis = spelled.partition(" ")
        if (share := first.rstrip("vw")) in _SHARES:
            kind = {"v": BY_VOLUME, "w": BY_MASS}.get(first[-1], SHARE)
            # A percentage of saturation, or of an explosive limit, is no concentration.
            if not re.match(r"$|\W*(dry|wet|as )", basis):
                kind = f"{SHARE} of {basis}"
            return cls(kind, _SHARES[share], basis)
        match = re.fullmatch(r"([a-z]+3?)/(\d*) ?([a-z]+\d?)\b\W*(.*?)\W*", spelled)
        if match and match[1] in _AMOUNTS and (match[3] in _AMOUNTS or _RATIO.fullmatch(spelled)):
            (over, top), (under, bottom) = _AMOUNTS[match[1]], _AMOUNTS.get(match[3], (match[3], 1))
            kind = f"{over}/{under}".replace("moles/moles", BY_VOLUME)  # as in a gas
            return cls(kind, float(f"{top / bottom / int(match[2] or 1):.9g}"), match[4])
        if spelled in _AMOUNTS:
            return cls(*_AMOUNTS[spelled])
        return cls(spelled, physical=bool(_OTHERS.fullmatch(spelled) or _RATIO.fullmatch(spelled)))


class Conversion(NamedTuple):
    factor: float | None
    remark: str = ""
    """It says what was assumed or, where there is no factor, what else would be needed."""


def conversion(text: str, wanted: str, others: Collection[str]) -> Conversion:
    """How to get from one unit to another. The `others` are converted to it too."""
    source, target, every = Unit.of(text), Unit.of(wanted), {Unit.of(each) for each in others}
    # If all rows have one basis, the wanted unit need not repeat it.
    if source.basis != target.basis and (target.basis or len({u.basis for u in every}) > 1):
        return Conversion(None)
    if source.kind == target.kind:
        return Conversion(source.size / target.size)
    kinds = {source.kind, target.kind}
    if "ppt" in kinds:
        other = target if source.kind == "ppt" else source
        if (other.kind, other.size) in ((IN_WATER, 1e-9), (BY_MASS, 1e-12), (BY_VOLUME, 1e-12)):
            return Conversion(1.0, "ppt was taken as parts per trillion.")
        return Conversion(None, "ppt may be parts per thousand or per trillion: write that out.")
    # Two kinds that do not convert into each other must not meet by way of ppm.
    if target.kind == SHARE and len(meant := {u.kind for u in every} - {SHARE}) > 1:
        return Conversion(None, _needed(meant))
    if kinds in ({SHARE, BY_MASS}, {SHARE, BY_VOLUME}):
        return Conversion(source.size / target.size)
    # In water, ppm stands for mg/L. In air it is by volume, and would need the molar mass.
    if kinds in ({SHARE, IN_WATER}, {BY_MASS, IN_WATER}):
        share, solution, sign = (text, wanted, 1) if target.kind == IN_WATER else (wanted, text, -1)
        per_litre = re.search(r"l(\W?1|it(er|re))?$", solution.casefold().split(" as ")[0].strip())
        if "pp" in share.casefold() and per_litre:
            said = "A litre was taken to weigh a kilogram, so that 1 ppm is 1 mg/L."
            return Conversion(source.size / target.size * 1000.0**sign, said)
    return Conversion(None, _needed(kinds))


def _needed(kinds: set[str]) -> str:
    """What a conversion between these kinds takes beside a factor, if that is known."""
    if doubtful := sorted(filter(_DOUBTFUL.fullmatch, kinds)):
        return f"In {doubtful[0]} the capitals hide the size of the prefix: write it in SI's case."
    if kinds <= _TEMPERATURES:
        return "That needs an offset, and not only a factor."
    if kinds == {BY_MASS, IN_WATER}:
        return "That needs a density."
    amounts = {kind.partition("/")[0] for kind in kinds}
    if "mass" in amounts and ("moles" in amounts or kinds & {BY_VOLUME, SHARE}):
        return "That needs a molar mass or a density."
    return ""
