"""The shape of the package: which way imports run, what they need, and what is public."""

import ast
import inspect
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import networkx as nx
import pytest

import biofilm_abm as ba

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "biofilm_abm"
LAYERS = [
    ["errors"],
    ["compiled"],
    ["metabolism"],
    ["space"],
    ["solver"],
    ["pathways"],
    ["scenario"],
    ["engine"],
    ["agents"],
    ["community"],
    ["model"],
    ["results"],
    ["analysis"],
    ["render"],
    ["cli"],
]
LAYER = {part: number for number, parts in enumerate(LAYERS) for part in parts}
MODULES = sorted(set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"})


def imports(path):
    """The full dotted name of all that a module imports, inside functions too."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_run_one_way():
    backwards = []
    for path in MODULES:
        layer = LAYER[path.relative_to(PACKAGE).parts[0].removesuffix(".py")]
        for name in imports(path):
            top, part, *_ = *name.split("."), "render"  # the bare package gives access to all up to render
            if top == "biofilm_abm" and part != "__version__":
                home = ba._HOMES.get(part, part).split(".")[0]
                backwards += [f"{path.relative_to(ROOT)} imports {name}"] * (LAYER[home] > layer)
    assert not backwards


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def circles(imported):
    """Groups of modules that import each other, given the dotted names that each imports."""
    graph = nx.DiGraph()
    for module, names in imported.items():
        homes = (name if name in imported else name.rpartition(".")[0] for name in names)
        graph.add_edges_from((module, home) for home in homes if home in imported)
    return [group for group in nx.strongly_connected_components(graph) if len(group) > 1]


def test_no_modules_import_each_other_in_a_circle():
    assert circles({"a": ["p.b.x"], "p.b": ["p.c"], "p.c": ["a.y"], "d": ["a.y"]}) == [{"a", "p.b", "p.c"}]
    assert not circles({module_name(path): list(imports(path)) for path in MODULES})


def trespasses(sources):
    """The underscored names that a package, given as its source texts, uses but does not define."""
    nodes = [node for source in sources for node in ast.walk(ast.parse(source))]
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    own |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    own |= {node.attr for node in attributes if getattr(node.value, "id", "") in ("self", "cls")}
    used = {node.attr for node in attributes}
    used |= {alias.name for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names}
    of_libraries = {"_asdict", "_fields", "_replace"}  # named tuples
    of_libraries |= {"_getvalue", "_get_return_status", "_data_layout"}  # Numba
    return {name for name in used - own - of_libraries if name.startswith("_") and not name.startswith("__")}


@pytest.mark.parametrize("part", LAYER)
def test_no_package_uses_the_underscored_names_of_another(part):
    assert trespasses(["from a import _b\nself._c = model._d", "other._c"]) == {"_b", "_d"}
    files = [path for path in MODULES if path.relative_to(PACKAGE).parts[0].removesuffix(".py") == part]
    assert files and not trespasses([path.read_text("utf-8") for path in files])


def test_only_the_geometry_knows_the_spacing():
    readers = [
        module_name(path)
        for path in MODULES
        if any(
            getattr(node, "attr", "") == "spacing" for node in ast.walk(ast.parse(path.read_text("utf-8")))
        )
    ]
    # They read the key, and hand it to users as the dataset's attribute.
    assert readers == [
        f"biofilm_abm.{name}" for name in ("engine.frames", "scenario.geometry", "scenario.overrides")
    ]


def test_the_tests_mirror_the_packages():
    folders = {path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests").rglob("test_*.py")}
    assert all((PACKAGE / folder / "__init__.py").exists() for folder in folders)
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} <= {folder.name for folder in folders}


def test_the_dependencies_are_what_the_package_imports():
    def names(requirements):
        return {re.match(r"[\w-]+", one)[0].lower().replace("_", "-") for one in requirements}

    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    imported = {name.split(".")[0] for path in MODULES for name in imports(path)}
    imported -= {*sys.stdlib_module_names, "biofilm_abm"}
    providers = packages_distributions()
    needed = names(providers.get(name, [name])[0] for name in imported)
    optional = names(project["optional-dependencies"]["sbml"]) | {"distributed"}
    optional |= names(project["optional-dependencies"]["live"]) | {"solara-ui", "solara-server"}
    used_for_us = {"h5py", "zarr"}  # by h5netcdf and xarray, which do not require them
    assert needed - optional == names(project["dependencies"]) - used_for_us


def test_type_checkers_see_the_names_that_load_lazily():
    seen = {name for name in imports(PACKAGE / "__init__.py") if name.startswith("biofilm_abm.")}
    assert seen == {f"biofilm_abm.{home}.{name}" for name, home in ba._HOMES.items()}
    assert sorted(ba.__all__) == sorted(ba._HOMES)


@pytest.mark.parametrize("name", ba.__all__)
def test_the_manual_uses_each_public_name_and_its_options(name):
    pages = [path.read_text("utf-8") for path in (ROOT / "README.md", *ROOT.glob("docs/*.md"))]
    text = "\n".join(page for page in pages if re.search(rf"(\bba\.|`){name}\b", page))
    assert text, f"no page uses {name}"
    public = getattr(ba, name)
    assert public.__name__ == name  # and not a module that has taken its place
    if inspect.isfunction(public):
        options = [
            key for key, one in inspect.signature(public).parameters.items() if one.default is not one.empty
        ]
        assert not [key for key in options if not re.search(rf"`{key}[`=]|[ (]{key}=", text)]
