"""Another library's private name is used only where its loss is checked for, and tested."""

import ast
import re

# For each name, where it may be used.
ALLOWED = {
    "_baseline_prediction": "boosting.py",  # scikit-learn
    "_predictors": "boosting.py",
    "_last_obs": "sb3_sources.py",  # Stable-Baselines3
    "_last_original_obs": "sb3_sources.py",
    "_record_infos": "recorders.py",  # Minari
    "_step_data_callback": "recorders.py",
}
# Python documents these, in spite of their underscore.
DOCUMENTED = {"_asdict", "_field_defaults", "_fields", "_make", "_replace", "_exit", "_getframe"}


def defined(node):
    """The name that a node defines: of a function, of a field, or of an attribute of `self`."""
    match node:
        case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
            return name
        case ast.Name(id=name, ctx=ast.Store()):
            return name
        case ast.Attribute(value=ast.Name(id="self"), attr=name, ctx=ast.Store()):
            return name
    return None


def used(node):
    """The name that a node looks up: as an attribute, by `getattr` and its like, or as a key."""
    match node:
        case ast.Attribute(attr=name) | ast.Subscript(slice=ast.Constant(value=str(name))):
            return name
        case ast.Call(func=ast.Name(id=function), args=[_, ast.Constant(value=str(name)), *_]):
            return name if function.endswith("attr") else None
    return None


def test_no_other_private_name_is_used(root):
    folders = "cora_gym", "agents", "train"
    files = [path for folder in folders for path in (root / folder).rglob("*.py")]
    nodes = [(path.name, node) for path in files for node in ast.walk(ast.parse(path.read_bytes()))]
    known = DOCUMENTED | {defined(node) for _, node in nodes}
    uses = {(used(node), file) for file, node in nodes if used(node) not in known}
    private = {(name, file) for name, file in uses if re.match("_[A-Za-z]", name)}
    assert private == set(ALLOWED.items())
