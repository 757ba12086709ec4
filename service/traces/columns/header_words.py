"""What the words of a header suggest. A suggestion only ever leads to a doubt or a guess, never to a reading."""

import re
import unicodedata

from nswhittle.service.files.headers import header_key

# Stems, in English and a few other languages, as `words_of` writes them.
_NOT = r"no[tn]?|never|dont|can(no)?t|nicht|kein\w*|niet|geen|pas|nao|nie|ej|inte|ikke|не"
_REACH = (
    r"(call|contact|phone|visit|send|text|sms|e?mail|disturb|outreach)(s|ing|able)?\b|be (call|contact|phon|visit)ed"
    r"|anruf|kontakt|appel|joindre|llamar|ligar|bellen|chiamare|contact[ae]r|contatt?ar|ringa?\b|dzwon|звонить"
)
_REACH_IN_ASIA = "連絡|電話|架電|联系|联络|致电|연락|전화|수신"

_ASKED_NOT_TO = re.compile(
    r"^(do not|dont) (?!know|have|need)|"
    rf"\b(do ?not|dont|not to|stop|nicht|niet|ne (pas|plus)|nao|non|inte|ikke|nie|не) ?(mehr |meer )?({_REACH})"
    r"|\bopt(ed|s)? ?out|unsubscri|bl[ao]ck ?list|(not ?|un)contactable|^dn[cd] ?(date|flag|list)?$|no ?llamar"
    rf"|(kontakt|anruf|werbe)(sperre|verbot)|abgemeldet|afgemeld|desinscri"
    rf"|({_REACH_IN_ASIA}) ?(不可|禁止|拒否|거부|금지)|(勿|不要|禁止|拒绝)({_REACH_IN_ASIA})"
)
_NO_CONTACT = re.compile(rf"\b({_NOT}) ?(further |more |longer )?({_REACH}|consent)\w*( flag| list| date)?$")
_AROUND = (
    "is|has|date|of|on|at|to|from|flag|ind|list|yn|patient|client|participant|further|consent|call|contact|visit|s"
)
_GONE = re.compile(
    rf"({_AROUND})*(withdr[ae]w(n|al)?|refus(ed|al)|declined|exclu(ded?|sion)|suppress(ed|ion)?|object(s|ed|ion)"
    r"|dissent|paused|onhold|suspended|(gone|moved)away|decommissioned|scrapped"
    rf"|removed|discharged|blocked|barred|deceased|died|dead|death|gesperrt|verstorben|décédée?)({_AROUND})*"
)
_NEGATIVE = re.compile(
    rf"\b({_NOT}) \w|^(is|was)? ?(not(?!e|if|ic)|no(?=call|contact|show)|in(?=elig|activ)|un(?=avail|reach|treat))"
    r"|\b(missed|skip\w*|withheld|placebo|sham)\b|^(is |in )?control( group| arm)?$"
)
_CONSENT = re.compile(
    r"consent|\bopt(ed)? ?in\b|permission|^(is )?(contactable|subscribed)$|\b(may|can|ok)( ?to| be)? ?(call|contact)"
    r"|einwilligung|einverstand|toestemming"
)
_LATER = re.compile(r"\b(outcomes?|results?|responses?|rewards?|after|next|post|following|subsequent|then|new)\b")
_NEWER = re.compile(r"\b(stat(e|us)|score) (now|today|this \w+)$|^(new|current|latest|updated) (stat(e|us)|score)$")
_EARLIER = re.compile(r"\b(previous|prev|prior|last|before|pre|lag|lagged|baseline|initial|first)\b")


def words_of(header: str) -> str:
    """`wasContacté_2` -> `was contacte 2`"""
    text = unicodedata.normalize("NFKD", re.sub("(?<=[a-z])(?=[A-Z])", " ", header[:200]).casefold())
    plain = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f'’]", "", text))
    return " ".join(re.findall(r"[^\W_]+", plain))


def is_request_to_stop(header: str) -> bool:
    """Such as `do not call`."""
    return bool(_ASKED_NOT_TO.search(words_of(header)))


def is_opt_out(header: str) -> bool:
    """Also such as `no contact` or `withdrawn`, which in a history are as likely what came of a step."""
    return is_request_to_stop(header) or bool(
        _NO_CONTACT.search(words_of(header)) or _GONE.fullmatch(header_key(header))
    )


def is_negative(header: str) -> bool:
    return is_opt_out(header) or bool(_NEGATIVE.search(words_of(header)))


def is_consent(header: str) -> bool:
    return bool(_CONSENT.search(words_of(header))) and not is_negative(header)


def is_affirmative(header: str) -> bool:
    """Whether a yes under it plainly means that an arm may be chosen."""
    return is_consent(header) or bool(re.search(r"elig|avail|activ|able\b|\b(ok|can|may)\b", words_of(header)))


def is_earlier(header: str) -> bool:
    return bool(_EARLIER.search(words_of(header)))


def is_newer(header: str) -> bool:
    return bool(_NEWER.search(words_of(header)))


def suggests_outcome(header: str) -> bool:
    words = re.sub(r"\d+", " ", words_of(header))
    return not is_earlier(header) and bool(_LATER.search(words) or re.search("follow ?up", words))
