"""Copy the manual to build/docs, with each guide's code run and its output put under it."""

import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from fieldfdr.cli.main import main

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"```(python|sh)\n(.*?)```", re.DOTALL)
SHOWN = {".png": "![The picture {0}]({0})", ".html": "[Open the report {0}]({0})"}
"""How a page shows each kind of file that its code writes."""
LONG = 50
"""Output of more lines than a screen holds is folded after its first paragraph."""


def shell(block):
    """Run each command. Those of fieldfdr run in this process, which spares their imports."""
    for line in re.split(r"\n|&&", block.replace("\\\n", " ").strip()):
        words = shlex.split(line, comments=True)
        if words[0] == "fieldfdr":
            main(words[1:], prog_name="fieldfdr", standalone_mode=False)
        else:
            print(subprocess.check_output(words, text=True), end="")


def typeset(output):
    if output.count("\n") <= LONG:
        return f"```text\n{output}```"
    first, _, rest = output.partition("\n\n")
    folded = f"<summary>The rest of the output</summary>\n\n```text\n{rest}```\n\n"
    return f'```text\n{first}\n```\n\n<details markdown="1">{folded}</details>'


def run(page):
    """The page with each block's output after it, and the pictures and reports, by name."""
    names, files = {}, {}

    def with_output(block):
        # Standard error has only progress, the paths written, and warnings that a summary repeats.
        with (
            contextlib.redirect_stdout(io.StringIO()) as printed,
            contextlib.redirect_stderr(io.StringIO()),
        ):
            exec(block[2], names) if block[1] == "python" else shell(block[2])
        parts = [block[0], *[typeset(printed.getvalue())] * bool(printed.getvalue())]
        for path in sorted(Path().iterdir(), key=lambda path: path.suffix, reverse=True):
            if path.suffix in SHOWN and path.name not in files:
                files[path.name] = path.read_bytes()
                parts.append(SHOWN[path.suffix].format(path.name))
        return "\n\n".join(parts)

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return BLOCK.sub(with_output, page), files


def build(target):
    shutil.rmtree(target, ignore_errors=True)
    shutil.copytree(ROOT / "docs", target)
    guides = sorted(target.glob("gallery/*.md"))
    pages = {path.with_suffix(".html").name for path in guides}
    with ProcessPoolExecutor(min(len(guides), os.cpu_count())) as pool:
        done = list(pool.map(run, [path.read_text(encoding="utf-8") for path in guides]))
    for path, (page, files) in zip(guides, done, strict=True):
        path.write_text(page, encoding="utf-8")
        for name, content in files.items():
            if (beside := path.with_name(name)).exists() or name in pages:
                raise FileExistsError(f"{path.name} writes {name}, a name that the site has.")
            beside.write_bytes(content)


if __name__ == "__main__":
    build(ROOT / "build" / "docs")
