"""A MkDocs hook that runs the gallery's code, and puts what it prints and draws under it."""

import contextlib
import io
import logging
import re
import tempfile
from pathlib import Path

from mkdocs.structure.files import File

BLOCK = re.compile(r"```python\n(.*?)```", re.DOTALL)

# Pages must read as plain files, so none has cross-references, and "[row][column]" is just text.
logging.getLogger("mkdocs.plugins.mkdocs_autorefs").setLevel(logging.ERROR)


def run(page):
    """The page with each block's output after it, and the pictures that were saved, by name."""
    names, pictures = {}, {}

    def with_output(block):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(block[1], names)
        new = {path.name: path.read_bytes() for path in Path().glob("*.png")}
        parts = [block[0], *(f"![The result]({name})" for name in new if name not in pictures)]
        pictures.update(new)
        if printed.getvalue():
            parts.append(f"```text\n{printed.getvalue()}```")
        return "\n\n".join(parts)

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return BLOCK.sub(with_output, page), pictures


def on_files(files, config):
    for file in files.documentation_pages():
        if file.src_uri.startswith("gallery/"):
            file.content_string, pictures = run(file.content_string)
            for name, content in pictures.items():
                files.append(File.generated(config, f"gallery/{name}", content=content))
    return files
