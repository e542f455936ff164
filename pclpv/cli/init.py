"""`init`."""

import re
from pathlib import Path

from pclpv.base.errors import Exit, Place, shorten, suggest
from pclpv.base.files import write_files
from pclpv.cli import terminal

_STARTER = "plant"


def _examples() -> dict[str, Path]:
    """A wheel carries specs/ inside the package; a checkout has it alongside."""
    package = Path(__file__).parents[1]
    folder = package / "examples" if (package / "examples").is_dir() else package.parent / "specs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def run(example: str | None, output: str | None, listing: bool) -> int:
    examples = _examples()
    if listing:
        terminal.pairs(
            (name, path.read_text("utf-8").partition("\n")[0].lstrip("# ")) for name, path in examples.items()
        )
        return Exit.DONE
    name = (example or _STARTER).lower().removesuffix(".yaml")
    if name not in examples:
        raise Place("EXAMPLE").error(f"there is no example {shorten(name)}", suggest(name, examples))
    spec, folder = examples[name], Path(output or ".")
    companions = re.findall(r"(?:table|file): ([\w-]+\.csv)", spec.read_text("utf-8"))
    contents = {
        folder / source.name: source.read_bytes() for source in (spec, *(spec.parent / file for file in companions))
    }
    for path in contents:
        if path.exists() or path.is_symlink():
            raise FileExistsError(f"{path} exists and was left as it is. Move it, or choose another folder with -o.")
    write_files(folder, {path.name: content for path, content in contents.items()})
    terminal.say(f"Wrote {', '.join(map(str, contents))}. Next: pclpv synth {folder / spec.name}")
    return Exit.DONE
