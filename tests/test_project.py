"""The manual's examples run, its links lead somewhere, and imports run one way."""

import ast
import graphlib
import re
import shlex
import shutil
from pathlib import Path

import pytest

import tvcli

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = ["errors", "options", "core", "solvers", "estimate", "restore", "files", "reports", "api", "batch", "cli"]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.M | re.S)


@pytest.fixture
def clone(workdir):
    shutil.copytree(ROOT / "sample_images", workdir / "sample_images")
    return workdir


@pytest.mark.parametrize("page", ["README.md", "docs/recipes.md"])
def test_the_commands_run(page, clone, cli):
    lines = [shlex.split(line, comments=True) for block in blocks(page, "sh") for line in block.splitlines()]
    commands = [words[1:] for words in lines if words[:1] == ["tvrestore"]]
    assert commands
    for arguments in commands:
        cli(*arguments)
        if "-o" in arguments:
            assert (clone / arguments[arguments.index("-o") + 1]).exists()


def test_the_api_examples_run_and_name_every_public_function(clone):
    exec("\n".join(blocks("docs/api.md", "python")), {})
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert (clone / "restored.png").exists()
    assert [name for name in tvcli.__all__ if not re.search(rf"`(tvcli\.)?{name}\b", text)] == []


@pytest.mark.parametrize("text", blocks("docs/specs.md", "toml"))
def test_the_preset_examples_load(text, clone, cli):
    Path("mine.toml").write_text(text, encoding="utf-8")
    cli("kernel", "G(1)", "-o", "psf.tif")
    cli("degrade", "sample_images/chelsea.png", "--preset", "mine.toml", "-o", "out.png")
    assert tvcli.psnr(tvcli.read_image("sample_images/chelsea.png"), tvcli.read_image("out.png")) < 40


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def imports():
    """Map each module to those that it imports, at the top or later."""
    paths = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in (ROOT / "tvcli").rglob("*.py")}
    modules = {name.removesuffix(".__init__"): path for name, path in paths.items()}
    del modules["tvcli"], modules["tvcli.__main__"]  # they stand above every layer
    return {
        name: {
            inner if (inner := f"{node.module}.{alias.name}") in modules else node.module
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            if isinstance(node, ast.ImportFrom) and node.module.startswith("tvcli.")
            for alias in node.names
        }
        for name, path in modules.items()
    }


def test_imports_run_one_way():
    def layer(module):
        return LAYERS.index(module.split(".")[1])

    graph = imports()
    assert [(name, other) for name in graph for other in graph[name] if layer(other) > layer(name)] == []
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(graph)  # which raises on a cycle
