"""``python -m tests.released.record FOLDER`` records what FOLDER/interface.json leaves out.

Run it once, with the release itself installed.
"""

import enum
import inspect
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from pyembedpq.export import export

import pyembedpq as pq
from tests.released import commands, wire
from tests.released.names import find, parameters
from tests.released.releases import stored

CALLERS_STRUCT = re.compile(
    r"pq_(\w+_(config|output|input|sink|model)|model|event|record|rotation)"
)
FIXED_MACRO = re.compile(r"PQ_(FLAG_|RECORD_|SELFTEST_|NEVER|(\w+_)?MAX_)")


def python(interface):
    paths = {}
    for path in interface["python"]:
        paths.setdefault(id(find(path)), []).append(path)
    found = {"same": {}, "parameters": {}, "enums": {}, "choices": {}, "exceptions": {}}
    for path, *others in paths.values():
        value = find(path)
        if others:
            found["same"][path] = others
        if isinstance(value, enum.EnumType):
            found["enums"][path] = {name: int(v) for name, v in value.__members__.items()}
        elif inspect.isclass(value) and issubclass(value, BaseException):
            bases = [
                paths.get(id(base), [f"builtins:{base.__name__}"])[0]
                for base in value.__mro__[1:-2]
                if id(base) in paths or base.__module__ == "builtins"
            ]
            found["exceptions"][path] = {"bases": bases, "exit_status": value.exit_status}
        elif callable(value):
            found["parameters"][path] = parameters(value)
            for name in interface["python"][path]["members"]:
                if inspect.isfunction(method := getattr(value, name, None)):
                    found["parameters"][f"{path}.{name}"] = parameters(method)
        elif not inspect.ismodule(value):
            found["choices"][path] = list(value)
    return found


def fields(body):
    """The name and declaration of each, with ``float a, b`` taken as two."""
    for statement in filter(None, (" ".join(part.split()) for part in body.split(";"))):
        if callback := re.search(r"\(\*(\w+)\)", statement):
            yield callback[1], statement
            continue
        kind, declarators = re.fullmatch(r"((?:const )?\w+) (.*)", statement).groups()
        for declarator in declarators.split(", "):
            yield re.search(r"\w+", declarator)[0], f"{kind} {declarator}"


def evaluate(header, expressions):
    prints = "".join(f'printf("%llu ", (unsigned long long)({e}));\n' for e in expressions)
    source = f'#include <stdio.h>\n#include "{header}"\nint main(void) {{\n{prints}}}\n'
    program = header.with_suffix(".out")
    subprocess.run(["gcc", "-xc", "-", "-o", program], input=source, text=True, check=True)
    return map(int, subprocess.check_output([program]).split())


def own_text(header):
    """The header after the preprocessor, with its definitions but without what it includes."""
    text = subprocess.check_output(["gcc", "-E", "-dD", header], text=True)
    parts = re.split(r'^# \d+ "(.*)".*\n', text, flags=re.MULTILINE)[1:]
    return "".join(
        t for name, t in zip(parts[::2], parts[1::2], strict=True) if name == str(header)
    )


def header_contents(header):
    text = own_text(header)
    macros = {
        name: len(re.findall(r"\w+", given)) if given else None
        for name, given in re.findall(r"^#define (\w+)(\(.*?\))?", text, re.MULTILINE)
        if name != header.name.upper().replace(".", "_")
    }
    code = re.sub(r"^#.*", "", text, flags=re.MULTILINE)
    constants = re.findall(r"PQ_\w+", " ".join(re.findall(r"enum\s*\{(.*?)\}", code, re.DOTALL)))
    constants += filter(FIXED_MACRO.match, macros)
    types = re.findall(r"typedef \w+\s*\{(.*?)\}\s*(\w+);", code, re.DOTALL)
    structs = {}
    for body, name in types:
        if CALLERS_STRUCT.fullmatch(name):
            declared = dict(fields(body))
            offsets = evaluate(header, [f"__builtin_offsetof({name}, {f})" for f in declared])
            structs[name] = {f: [declared[f], at] for f, at in zip(declared, offsets, strict=True)}
    return {
        "macros": macros,
        "constants": dict(zip(constants, evaluate(header, constants), strict=True)),
        "types": [name for _, name in types],
        "structs": structs,
    }


def headers(interface, scratch):
    export(scratch, pq.Config(6400))
    return {name: header_contents(scratch / "pq" / name) for name in interface["c"]}


def kernels():
    found = {}
    with wire.simulated_board() as (board, port):
        for name, make in wire.KERNELS.items():
            number, config = wire.configure_request(board, port, make())
            outputs = board.process(np.zeros(32)).outputs  # with the extras, none is left out
            places = {key: [outputs[key].dtype.str, place] for place, key in enumerate(outputs)}
            found[name] = {"number": number, "outputs": places, "config": config.hex()}
        return {"numbers": sorted(board.info.kernel_numbers), "kernels": found}


def tables(scratch):
    recording = commands.write_recording(scratch)
    names = ["trace", "batch events.csv", "batch events.files.csv"]
    names += [f"meter {series}" for series in commands.SERIES]
    return {n: commands.headings(n, recording, Path(tempfile.mkdtemp(dir=scratch))) for n in names}


def laid_out(value, indent=""):
    """JSON in which a small object, or any list, takes one line."""
    if not isinstance(value, dict) or len(json.dumps(value)) < 80:
        return json.dumps(value)
    inner = indent + " "
    entries = (f"{inner}{json.dumps(k)}: {laid_out(v, inner)}" for k, v in value.items())
    return "{\n" + ",\n".join(entries) + f"\n{indent}}}"


def main(release):
    interface = stored(release)
    with tempfile.TemporaryDirectory() as scratch:
        files = {
            "python": python(interface),
            "headers": headers(interface, Path(scratch)),
            "wire": kernels(),
            "tables": tables(Path(scratch)),
        }
    for name, content in files.items():
        (release / f"{name}.json").write_text(laid_out(content) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
