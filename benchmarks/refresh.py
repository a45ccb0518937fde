"""Run benchmarks, store what they print, and copy their tables into the manual.

    python benchmarks/refresh.py [NAME ...]

A name is a key of `commands.toml`. With none, it only copies. A page asks for a table with the
lines `<!-- table: NAME -->` and `<!-- end -->`.
"""

import argparse
import re
import subprocess
import sys
import tomllib
from pathlib import Path

from cora_gym.utils.files import write_text

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "benchmarks/results"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = tomllib.loads((ROOT / "benchmarks/commands.toml").read_text("utf-8"))
PRINTED = re.compile(r"^## (\S+)\n\n((?:\|.*\n)+)", re.MULTILINE)
PLACE = re.compile(r"^<!-- table: (\S+) -->\n.*?^<!-- end -->$", re.MULTILINE | re.DOTALL)


def measure(name):
    script, *arguments = COMMANDS[name].split()
    command = [sys.executable, f"benchmarks/{script}", *arguments]
    output = subprocess.check_output(command, cwd=ROOT, encoding="utf-8")
    tables = "\n".join(table[0] for table in PRINTED.finditer(output))
    if tables:
        write_text(RESULTS / f"{name}.md", f"# python benchmarks/{COMMANDS[name]}\n\n{tables}")
    print(output, flush=True)


def stored_tables():
    """Each table with the command that made it, by name."""
    tables = {}
    for file in sorted(RESULTS.glob("*.md")):
        command, _, text = file.read_text("utf-8").removeprefix("# ").partition("\n")
        for name, table in PRINTED.findall(text):
            tables[name] = f"{table}\n<sub>`{command}`</sub>\n"
    return tables


def filled(text, tables):
    """A page, with today's tables in their places."""
    return PLACE.sub(lambda at: f"<!-- table: {at[1]} -->\n\n{tables[at[1]]}\n<!-- end -->", text)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(COMMANDS))
    names = parser.parse_args().names
    if unknown := [name for name in names if name not in COMMANDS]:
        parser.error(f"there is no benchmark {unknown[0]!r}; there are {', '.join(COMMANDS)}")
    for name in names:
        measure(name)
    tables = stored_tables()
    for page in PAGES:
        text = page.read_text("utf-8")
        if missing := set(PLACE.findall(text)) - set(tables):
            print(f"{page.name} is unchanged: nothing is stored for {missing}", file=sys.stderr)
        elif (new := filled(text, tables)) != text:
            write_text(page, new)


if __name__ == "__main__":
    main()
