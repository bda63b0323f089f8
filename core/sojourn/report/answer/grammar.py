"""The little English that labels need: articles, plurals and capitals."""

import re

# The noun that a number counts stands before the first of these, as in "machines down at the start".
_AFTER_THE_NOUN = re.compile(r" (?:of|in|on|at|by|per|to|for|with|from|between|down|up|busy|\w+ing)\b")
_PLURAL = re.compile(r"[a-z]{2}(?<![sui])s$")
_VOWEL_SOUND = re.compile(
    r"(?!uni|us[aeu]|uti|eu|one\b)[aeiou]|hour|[AEIO]|[FHLMNRSX][A-Z]|8|1[18](?:[.%]|$)|1[18],"
)


def _split(label: str) -> tuple[str, str]:
    """The label up to its noun, and the rest."""
    if _PLURAL.search(label) and " " not in label:
        return label, ""
    for match in _AFTER_THE_NOUN.finditer(label):
        head = label[: match.start()]
        # In "assured working machines", the noun is still to come.
        if _PLURAL.search(head) or not match[0].endswith("ing"):
            return head, label[match.start() :]
    return label, ""


def is_plural(label: str) -> bool:
    return bool(_PLURAL.search(_split(label)[0]))


def has_complement(label: str) -> bool:
    """Whether words follow the noun, as in "risk of missing the deadline"."""
    return bool(_split(label)[1])


def singular(label: str) -> str:
    head, rest = _split(label)
    if head.endswith("ies"):
        return f"{head[:-3]}y{rest}"
    return re.sub(r"(?:(?<=ss)|(?<=sh)|(?<=x)|(?<=[tn]ch))es$|s$", "", head) + rest


def with_article(words: str) -> str:
    return f"{'an' if _VOWEL_SOUND.match(words) else 'a'} {words}"


def capitalized(sentence: str) -> str:
    return sentence[:1].upper() + sentence[1:]
