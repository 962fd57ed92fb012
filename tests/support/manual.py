"""Read the manual's examples, follow its tutorial, and make its reference of commands.

`python -m tests.support.manual` writes docs/commands.md again.
"""

import argparse
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

from flows.parser import build_parser
from tests.support.environment import BIN, ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
_BLOCK = re.compile(r"(?ms)^( *)```(\w+)\n(.*?)^ *```")
_INTRODUCTION = """# Commands

<!-- Made from flows/parser.py by `python -m tests.support.manual`. Do not edit it here. -->

`egn COMMAND --help` prints the same text, and `egn --version` prints the version. Dates are written
as 2026-01-31. Results go to standard output, and progress and warnings to standard error.

The exit status is 0 on success, 1 after an error and 2 if the command is mistyped. `egn status`
has two more, which are given below. The [glossary](glossary.md) explains the terms.
"""


def text(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def all_blocks(page):
    """The language and the content of each block of code, also of those inside a list."""
    return [
        (language, re.sub(f"(?m)^{indent}", "", content))
        for indent, language, content in _BLOCK.findall(page)
    ]


def blocks(page, language):
    return [content for own, content in all_blocks(page) if own == language]


def commands(page):
    lines = (line for block in blocks(page, "sh") for line in block.splitlines())
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("egn ")]


def shell(script, folder):
    """Run lines as if typed in the activated environment. Returns their output, and the folder."""
    done = subprocess.run(
        ["bash", "-e", "-c", f"{script}\npwd"],
        cwd=folder,
        env=os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, script + done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    *lines, folder = done.stdout.splitlines()
    return "\n".join(lines), Path(folder)


def follow_tutorial(folder):
    """Do what the tutorial says, in the environment that is already installed.

    Returns the project's folder, and each output that the page shows beside the real one.
    """
    outputs, printed = [], ""
    for language, content in all_blocks(text("tutorial.md")):
        if language == "sh":
            content = content.replace("make demo\n. .venv/bin/activate", "egn demo")
            printed, folder = shell(content, folder)
        elif language == "python":
            printed, _ = shell(shlex.join([sys.executable, "-c", content]), folder)
        elif language == "toml":
            config = folder / "egn.toml"
            old, commented = config.read_text("utf-8"), f"# {content.splitlines()[0]}\n"
            is_table = content.startswith("[")
            config.write_text(old + content if is_table else old.replace(commented, content))
        else:
            outputs.append((content, printed))
    return folder, outputs


def leaf_commands(parser):
    """Those that do something: `egn show` stands for its three kinds."""
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            return [leaf for sub in action.choices.values() for leaf in leaf_commands(sub)]
    return [parser]


def _option_row(action):
    value = action.metavar or (", ".join(action.choices) if action.choices else action.dest.upper())
    name = " ".join([*action.option_strings, *[value] * (action.nargs != 0)])
    required = " This is required." * bool(action.option_strings and action.required)
    return f"| `{name}{' ...' * (action.nargs in ('+', '*'))}` | {action.help}{required} |"


def commands_page():
    parts = [_INTRODUCTION]
    for command in leaf_commands(build_parser()):
        rows = [_option_row(action) for action in command._actions if action.dest != "help"]
        table = "\n".join(["| Argument | Meaning |", "|---|---|", *rows])
        parts.append(f"## `{command.prog}`\n\n{command.description}\n\n{table}\n")
    return "\n".join(parts)


if __name__ == "__main__":
    (ROOT / "docs/commands.md").write_text(commands_page(), "utf-8")
