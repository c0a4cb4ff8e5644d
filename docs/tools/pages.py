"""An MkDocs hook that adds the README, and a page for each script that a page links, with its output and pictures."""

import ast
import io
import re
from contextlib import chdir, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory

import jupytext
import matplotlib
import matplotlib.pyplot as plt
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
SCRIPT_LINK = re.compile(r"\[([^\]]+)\]\(\.\./(examples/[\w/]+)\.py\)")
SOLUTIONS_LINK = re.compile(r"\]\((solutions/\w+)\.py\)")


def on_config(config):
    for entry in config.nav:
        for title, pages in entry.items() if isinstance(entry, dict) else ():
            if title in ("Gallery", "Course"):
                index = (ROOT / "docs" / pages[0]).read_text(encoding="utf-8")
                pages += [{name: f"{script}.md"} for name, script in SCRIPT_LINK.findall(index)]


def on_files(files, config):
    matplotlib.use("agg")
    made = {"index.md": (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")}
    for script in sorted(ROOT.glob("examples/**/*.py")):
        if script.name != "demo.py":
            made |= _page(script)
    for uri, content in made.items():
        files.append(File.generated(config, uri, content=content))


def on_page_markdown(markdown, page, **_):
    heading = "" if markdown.startswith("# ") else f"# {page.title}\n\n"
    return heading + SOLUTIONS_LINK.sub(r"](\1.md)", SCRIPT_LINK.sub(r"[\1](\2.md)", markdown))


def _page(script):
    """The script's page and its pictures, by their addresses."""
    place, names, parts, pictures = script.relative_to(ROOT), {"__name__": "__main__"}, [], {}
    with TemporaryDirectory() as folder, chdir(folder):
        for kind, source in _cells(script):
            if kind == "markdown":
                parts.append(source)
                continue
            with redirect_stdout(io.StringIO()) as output:
                if script.parent.name != "layers":  # the site is built without PyTorch
                    exec(compile(source, place, "exec"), names)
            parts.append(f"```python\n{source}\n```")
            if output.getvalue():
                parts.append(f"It prints:\n\n```text\n{output.getvalue().strip()}\n```")
            for picture in sorted(Path().glob("*.png")):
                pictures[place.with_name(picture.name).as_posix()] = picture.read_bytes()
                parts.append(f"![The picture that this code draws]({picture.name})")
                picture.unlink()
    plt.close("all")
    parts.append(f"To run it: `python {place.as_posix()}`")
    return {place.with_suffix(".md").as_posix(): "\n\n".join(parts), **pictures}


def _cells(script):
    """A lesson is a notebook. Any other script is its docstring and its code."""
    text = script.read_text(encoding="utf-8")
    if text.startswith("# %%"):
        return [(cell.cell_type, cell.source) for cell in jupytext.reads(text, "py:percent").cells]
    tree = ast.parse(text)
    code = "\n".join(text.splitlines()[tree.body[0].end_lineno :])
    return [("markdown", ast.get_docstring(tree)), ("code", code.strip())]
