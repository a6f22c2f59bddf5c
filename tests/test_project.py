"""The manual's examples run, its links lead somewhere, and imports run one way."""

import ast
import doctest
import graphlib
import inspect
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import specimens
import tifffile
from scipy import ndimage

import tvcli

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = [
    "errors",
    "options",
    "core",
    "networks",
    "solvers",
    "estimate",
    "simulate",
    "restore",
    "files",
    "reports",
    "api",
    "batch",
    "cli",
]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.M | re.S)


@pytest.fixture
def clone(workdir):
    shutil.copytree(ROOT / "sample_images", workdir / "sample_images")
    return workdir


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/photographs.md",
        "docs/volumes.md",
        "docs/frames.md",
        "docs/mri.md",
        "docs/stores.md",
        "docs/solvers.md",
    ],
)
def test_the_commands_run(page, clone, cli):
    random = np.random.default_rng(0)
    cells = specimens.observed(specimens.cells, (8, 32, 32), np.full((3, 3, 3), 1 / 27), 500, 0)[1]
    tifffile.imwrite("cells.tif", cells, imagej=True, metadata={"axes": "ZYX"})
    field = 500 + ndimage.gaussian_filter(specimens.stars((96, 96), random, 8), 1.5)
    tifffile.imwrite("field.tif", np.uint16(random.poisson(field)))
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


@pytest.mark.parametrize("example", blocks("docs/problems.md", "python"), ids=["views", "upscaling", "denoiser"])
def test_the_examples_of_solve_run_and_hold(example, clone):
    assert "assert " in example
    exec(example, {})


@pytest.mark.parametrize("name", [name for name in tvcli.__all__ if name.islower()])
def test_each_public_function_explains_its_parameters_with_an_example_that_runs(name, clone):
    function = getattr(tvcli, name)
    text = inspect.getdoc(function)
    arguments = text.partition("Args:")[2].partition("Example:")[0]
    assert [each for each in inspect.signature(function).parameters if each not in arguments] == []
    assert "**" not in str(inspect.signature(function)) + arguments
    example = doctest.DocTestParser().get_doctest(text, {"tvcli": tvcli, "np": np}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > failed == 0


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


PATHS = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "tvcli").rglob("*.py")
}
MODULES = PATHS.keys() - {"tvcli", "tvcli.__main__"}  # which stand above every layer


def imports(source):
    """Return the modules that a source names, at the top or later, and those that it may look up in a table."""
    named, looked_up = set(), set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            named |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            inner = (f"{node.module}.{alias.name}" for alias in node.names)
            named |= {name if name in MODULES else node.module for name in inner}
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            if isinstance(name := node.args[0], ast.Constant):
                named.add(name.value)
            else:
                start = re.match(r"f.(tvcli\.\w+\.[\w.]*)\{", ast.unparse(name))
                assert start, f"{ast.unparse(node)} does not show its layer"
                looked_up |= {module for module in MODULES if module.startswith(start[1])}
    return named & MODULES, looked_up


@pytest.mark.parametrize(
    "source",
    [
        "import tvcli.cli.commands",
        "from tvcli.cli import commands",
        "def late(): from tvcli.cli.commands import main",
        "importlib.import_module('tvcli.cli.commands')",
        "import_module(f'tvcli.cli.{name}')",
    ],
)
def test_every_kind_of_import_is_seen(source):
    assert "tvcli.cli.commands" in set.union(*imports(source))


def test_imports_run_one_way():
    def layer(module):
        return LAYERS.index(module.split(".")[1])

    found = {name: imports(PATHS[name].read_text(encoding="utf-8")) for name in MODULES}
    assert [(name, other) for name in found for other in set.union(*found[name]) if layer(other) > layer(name)] == []
    # A module that is looked up in a table, such as a solver, may import the one that looks it up.
    graph = {name: named for name, (named, _) in found.items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(graph)  # which raises on a cycle


def test_the_architecture_page_names_files_that_exist():
    names = re.findall(r"`([a-z_/]+(?:\.py|/))`", (ROOT / "docs/architecture.md").read_text(encoding="utf-8"))
    assert [name for name in names if not (ROOT / "tvcli" / name).exists() and not (ROOT / name).exists()] == []
