"""The manual says what the product does."""

import importlib
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from prometheus_client import REGISTRY

from sparsecode import solvers
from sparsecode.algorithms.omp import OMP
from sparsecode_service import errors
from sparsecode_service.settings import Settings
from sparsecode_service.telemetry import metrics

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "name",
    ["../README", "library", "pursuits", "api", "inference", "learning", "pictures", "tutorial"],
)
def test_the_python_examples_run(name, server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / f"docs/{name}.md").read_text(), re.DOTALL)
    assert blocks
    exec("".join(blocks).replace("127.0.0.1:50051", server.grpc_url.removeprefix("grpc://")), {})
    if name == "tutorial":
        assert sorted(os.listdir(tmp_path)) == sorted(os.listdir(ROOT / "docs/tutorial"))


def test_the_site_builds_and_its_reference_has_every_public_name(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    page = (tmp_path / "reference.html").read_text()
    for module in re.findall(r"::: (.*)", (ROOT / "docs/reference.md").read_text()):
        for name in importlib.import_module(module).__all__:
            assert name.isupper() or f'id="{module}.{name}"' in page, name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_setting_metric_and_error_code_is_described():
    operations, api = ((ROOT / "docs" / name).read_text() for name in ("operations.md", "api.md"))
    for name in Settings.model_fields:
        assert f"`--{name.replace('_', '-')}`" in operations or name.upper() in operations, name
    names = [family.name for family in REGISTRY.collect() if family.name.startswith("sparsecode_")]
    assert metrics.REQUESTS.describe()[0].name in names
    for name in names:
        assert f"`{name.removeprefix('sparsecode_')}" in operations, name
    codes = {getattr(value, "code", "internal") for value in vars(errors).values()}
    for code in codes - {"internal", "client_gone"}:
        assert f"`{code}`" in api, code


def test_the_table_of_what_combines_follows_from_the_records():
    page = (ROOT / "docs/pursuits.md").read_text().partition("## What combines")[2]
    rows = [line.split("|")[2:-1] for line in page.splitlines() if line.startswith("| ")][1:8]
    conflicts = [set(pair) for pair in OMP.conflicts]
    for one, row in zip(OMP.features, rows, strict=True):
        cells = [
            "" if one is two else "no" if {one, two} in conflicts else "yes" for two in OMP.features
        ]
        able = [f"`{name}`" for name, can in solvers.KERNEL_SOLVERS.items() if one in can.features]
        assert [cell.strip() for cell in row] == [*cells, ", ".join(able)], one.label
