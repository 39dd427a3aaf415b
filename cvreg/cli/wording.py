"""Turn the library's advice into what can be typed at the command line.

Errors and notes are written once, for Python: ``pass interval="cautious"``. A command shows each
argument that it has a flag for as that flag, ``pass --interval cautious``, and a call of another
command's function as that command. What is shown can be pasted into a shell as it stands.
"""

import ast
import re
import shlex
from collections.abc import Container
from typing import Any

# Arguments whose flag has another name.
_FLAG_NAMES = {"n": "runs", "n_jobs": "jobs", "relative": "precision", "settings": "set"}

# Advice that is no argument: what it says, the flag that the command must have, and what to show.
_PHRASES = (
    (r"\b([Ss])ee runs\.inputs\b", "inputs", r"\1ee --inputs"),
    (r"\bruns\.inputs\b", "inputs", "--inputs"),
    (r"Call model\.replay\((\d+)\).*", "replay", r"Add --replay \1 to this command."),
    (r"model\(cvreg\.Streams\(.*?\brun=(\d+).*", "replay", r"add --replay run:\1 to this command."),
    (r"Call the adopted model with them", "replay", "Give --replay run:NUMBER"),
    (r"[;\s]+[Tt]his error's `runs` attribute[^.\n]*\.", "runs", ""),
    (r'(clock="\w+"), (?=watch=)', "clock", r"\1 "),
    (r" With named streams, call rng\.watch\.", "clock", ""),
    (r"\b([Ll]ower|[Rr]aise) n\b", "runs", r"\1 --runs"),
    (r"select=Criterion\((\w+=)\.\.\.\)(, or \1 in rank)?", "weights", r"\1"),
)

_BRACKETED = r"\((?:[^()]|\([^()]*\))*\)"
# Quoted names and formulas are matched first, so that nothing inside them is taken for an argument.
_ARGUMENT = re.compile(
    rf"""(?<!\w)'[^']*'(?!\w) | `[^`]*`
      | (?<![\w.])(?:cvreg\.)?
        (?P<call>(?:fit|compare|best|rank|regress)\((?:"[^"]*"|'[^']*'|[^()"'])*\))
      | \b\w+{_BRACKETED} | ^.*~.*$(?=\n\ *\^) | \ \(--[\w-]+[^()]*\)
      | (?<![\w.-])(?P<name>[a-z_]+)=(?!=)
        (?P<value>"[^"]*"|'[^']*'|-?\d+(?:,\d{{3}})*(?:\.\d+)?|(?:True|False|None)\b|\.\.\.
          |\[[^][]*\]|\{{[^{{}}]*\}}|(?![\w({{\[]))
      | (?<![\w.-])(?P<bare>max_[a-z]+|subject_to|half_width)\b""",
    re.VERBOSE | re.MULTILINE,
)


def flag_of(name: str) -> str:
    """``max_controls`` is typed ``--max-controls``."""
    return f"--{name.replace('_', '-')}"


def in_flags(text: str, flags: Container[str]) -> str:
    """Reword the arguments that are among the command's `flags`.

    >>> in_flags('Pass interval="cautious", or cv(x, by=2) with by=.', {"interval", "by"})
    'Pass --interval cautious, or cv(x, by=2) with --by.'
    >>> in_flags('Pass means={"service": 1.5}, or reseed=False.', {"means", "reseed"})
    'Pass --means service=1.5, or --no-reseed.'
    """

    def reword(found: re.Match[str]) -> str:
        if found["call"]:
            return _as_command(found["call"]) or found[0]
        name, value = found["name"] or found["bare"], found["value"] or ""
        if name == "n" and not value[:1].isdigit():  # That is the n= of cv().
            return found[0]
        name = _FLAG_NAMES.get(name, name)
        return _typed(name, value) if name in flags else found[0]

    for phrase, flag, shown in _PHRASES:
        if flag in flags:
            text = re.sub(phrase, shown, text)
    # A message that gives both forms would now give one of them twice.
    return re.sub(
        r"(--[\w-]+)((?: '[^']*'| \S+)?) \(\1[^()]*\)", r"\1\2", _ARGUMENT.sub(reword, text)
    )


def _typed(name: str, code: str) -> str:
    """The flag that sets the argument `name` to the value that `code` spells in Python."""
    try:
        value = ast.literal_eval(code.replace(",", "") if code[:1].isdigit() else code)
    except (SyntaxError, ValueError):
        value = code
    if isinstance(value, bool):
        return flag_of(name if value else f"no_{name}")
    if isinstance(value, dict):
        return " ".join(_typed(name, repr(f"{key}={_word(item)}")) for key, item in value.items())
    if isinstance(value, list) and name in ("by", "between", "subject_to"):
        return " ".join(_typed(name, repr(item)) for item in value)
    word = _word(value)
    if word in (",", "."):  # A shell needs no quotes here, but a reader does.
        return f'{flag_of(name)} "{word}"'
    return f"{flag_of(name)} {shlex.quote(word)}" if word else flag_of(name)


def _word(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(_word, value))
    return "..." if value is Ellipsis else "none" if value is None else str(value)


def _as_command(code: str) -> str | None:
    """``compare(..., between=)`` is ``cvreg compare ... --between``."""
    try:
        call = ast.parse(re.sub(r"=(?=[,)])", "=''", code), mode="eval").body
    except SyntaxError:
        return None
    assert isinstance(call, ast.Call)
    words = ["cvreg", ast.unparse(call.func)]
    for place, given in enumerate(call.args):
        if isinstance(given, ast.Constant):
            words.append(shlex.quote(_word(given.value)))
        elif place == 1:
            words.append("FILE")
        else:
            return None
    words += [_typed(str(named.arg), ast.unparse(named.value)) for named in call.keywords]
    return " ".join(words)
