"""Execute the code blocks of a Markdown page, and compare or refresh their output.

A page's blocks run in order, in one namespace and one empty folder that has ``data/``:

- ``python``: executed. A ``text`` block straight after it is what it prints. A block that
  opens with a comment such as ``# bank.py`` is written to that file instead.
- ``console``: each ``$`` line runs in a shell, and the lines below it are its output.
- ``sh``: installation and maintenance commands, which are not run.

``python -m tests.pages PAGE...`` rewrites the output in place.
"""

import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(
    r"^```python\n(?P<code>(?:(?!```).*\n)*)```\n(?:\n```text\n(?P<printed>(?:(?!```).*\n)*)```\n)?"
    r"|^```console\n(?P<session>(?:(?!```).*\n)*)```\n",
    re.MULTILINE,
)


def run_python(code, namespace):
    if file := re.match(r"# (\w+\.py)\n", code):
        Path(file[1]).write_text(code, encoding="utf-8")
        return ""
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        exec(compile(code, "<page>", "exec"), namespace)
    return printed.getvalue()


def run_session(session):
    path = str(Path(sys.executable).parent) + os.pathsep + os.environ["PATH"]
    transcript = ""
    for command in re.findall(r"^\$ (.*)$", session, re.MULTILINE):
        done = subprocess.run(
            command,
            shell=True,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            env={**os.environ, "PATH": path, "PYTHONUNBUFFERED": "1", "PYTHONUTF8": "1"},
        )
        if done.returncode not in (0, 2) or "Traceback" in done.stdout:
            raise RuntimeError(f"{command} failed:\n{done.stdout}")
        # Whether listening repaid its time is measured, and so differs from call to call.
        output = re.sub(r"(?s)Listening (repaid|did not repay) its time.*", "", done.stdout)
        transcript += f"$ {command}\n{output}"
    return transcript


def trimmed(text):
    return "".join(line.rstrip() + "\n" for line in text.splitlines())


def refreshed(page):
    """The page's text, with the output that its blocks give now."""
    namespace = {"__name__": "__main__"}

    def rerun(block):
        if block["session"] is not None:
            return f"```console\n{trimmed(run_session(block['session']))}```\n"
        printed = trimmed(run_python(block["code"], namespace))
        shown = "" if block["printed"] is None else f"\n```text\n{printed}```\n"
        return f"```python\n{block['code']}```\n{shown}"

    text = Path(page).read_text(encoding="utf-8")
    before = Path.cwd()
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "data", Path(folder) / "data")
        os.chdir(folder)
        try:
            return BLOCK.sub(rerun, text)
        finally:
            os.chdir(before)


if __name__ == "__main__":
    os.environ.setdefault("MPLBACKEND", "Agg")
    for name in sys.argv[1:]:
        Path(name).write_text(refreshed(name), encoding="utf-8")
