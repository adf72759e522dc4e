"""The manual's gallery, its references, and what the benchmarks need from outside."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import fieldfdr as ff
from fieldfdr.present import trends
from fieldfdr.present.page.methods import methods
from fieldfdr.present.references import LINKS

ROOT = Path(__file__).parents[1]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def test_the_gallery_shows_what_its_code_prints_and_draws():
    run = runpy.run_path(str(ROOT / "tools" / "gallery.py"))["run"]
    code = "```python\nimport pathlib\nprint(pathlib.Path('a.png').write_bytes(b'png'))\n```"
    shown = f"{code}\n\n```text\n3\n```\n\n![The picture a.png](a.png)"
    assert run(code) == (shown, {"a.png": b"png"})
    assert f"{ff.__version__}\nnext\n" in run("```sh\nfieldfdr \\\n --version && echo next\n```")[0]


def test_the_site_lists_every_page():
    listed = re.findall(r"- (\S+\.md)", (ROOT / "mkdocs.yml").read_text(encoding="utf-8"))
    assert {ROOT / "docs" / name for name in listed} == set((ROOT / "docs").rglob("*.md"))


def test_the_citation_has_the_version():
    assert f"\nversion: {ff.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_the_manual_has_every_work_that_a_report_can_cite():
    assert [link for link in LINKS.values() if link not in page("references.md")] == []


def cited(paragraph):
    """Each work that the text cites must have its link after it."""
    text, links = paragraph.split(" References: ")
    works = {work for work, link in LINKS.items() if link in links}
    assert len(works) == len(re.findall(r"[a-z.] (?:19|20)\d\d\b", text))
    return {work.split()[0].rstrip(",") for work in works}


def test_the_methods_cite_what_the_run_used():
    data = pd.DataFrame({"t": range(12), "v": np.arange(12) + np.sin(np.arange(12) * 2)})
    found = ff.detect(data, "v", above=5, model="temporal", inference="plugin")
    assert cited(methods(found.summary)) == {"Liang", "Fuglstad", "Newton"}
    counts = data.assign(v=range(12), n=20)
    found = ff.detect(counts, "v", trials="n", above=0.2, model="temporal", inference="plugin")
    assert "Minka" in cited(methods(found.summary))
    rising = ff.trend(data, "v")
    works = {"Benjamini", "Bretherton", "Efron", "Mann", "Newton", "Simes", "Strimmer"}
    assert cited(trends.methods(rising.summary)) == works


def test_every_file_that_a_benchmark_reads_has_its_source():
    scripts = (ROOT / "benchmarks").rglob("*.py")
    code = "".join(path.read_text(encoding="utf-8") for path in scripts)
    folders = "contamination|fields|grids|humidity|points|records|regions|stations|surveys"
    names = re.findall(rf"(?:{folders})/\w+\.[\w.]+", code)
    assert names
    assert [name for name in names if name not in page("data.md")] == []


def test_the_study_runs_its_simulated_cases_with_no_data_folder(tmp_path):
    only = "(narrow|USHCN shuffled) / half"
    script = [sys.executable, ROOT / "benchmarks" / "calibration.py", tmp_path / "results.jsonl"]
    run = subprocess.run(
        [*script, "--runs", "2", "--jobs", "1", "--only", only], capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    assert "Skipped USHCN shuffled" in run.stdout
    assert "| AR(1) 0.6, narrow | half | 2 |" in run.stdout


def test_the_readme_has_the_figures_of_the_tables(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    script = runpy.run_path(str(ROOT / "benchmarks" / "figures.py"))
    readme, figures = (ROOT / "README.md").read_text(encoding="utf-8"), script["readme_figures"]()
    assert script["filled"](readme, figures) == readme
    cases = pd.read_csv(ROOT / "docs" / "calibration.csv").dropna(subset="failed")
    failed = [int(line.split("|")[-2]) for line in figures["level"].splitlines()[2:]]
    assert sum(failed) == cases["failed"].sum()
