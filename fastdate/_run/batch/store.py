"""The files of many trees: trees.tsv, and a light result folder for each tree under trees/."""

import io
import re
from collections import Counter
from contextlib import suppress
from datetime import date
from pathlib import Path

from fastdate._errors import InputError
from fastdate._output.disk import one_message, replacing
from fastdate._output.files import remove_result, result_files
from fastdate._output.layout import STORE, TABLE, TREE_FOLDERS
from fastdate._output.store import read_store, write_store
from fastdate._read.text import stem
from fastdate._records import Summary
from fastdate._run.request import InputTree


def tree_names(entries: list[InputTree]) -> list[str]:
    """The file's name and, in a file of several, the tree's number. Each is fit for a folder."""
    most: dict[str | None, int] = {}
    for entry in entries:
        most[entry.path] = max(entry.number, most.get(entry.path, 0))
    stems = {path: _safe(stem(path or "")) for path in most}
    alike = Counter(name.casefold() for name in stems.values())
    names, taken = list[str](), set[str]()
    for entry in entries:
        name = stems[entry.path]
        if alike[name.casefold()] > 1 and (above := Path(entry.path or "").parent.name):
            name = f"{_safe(above)}-{name}"  # as in gene1/tree.nwk and gene2/tree.nwk
        if (count := most[entry.path]) > 1:
            name += f"-{entry.number:0{len(str(count))}}"
        if name.casefold() in taken or entry.path is None:
            name += f"-{len(names) + 1}"
        while name.casefold() in taken:
            name += "_"
        taken.add(name.casefold())
        names.append(name)
    return names


def _safe(text: str) -> str:
    return re.sub(r"[^\w.-]", "_", text)[: 30 if not text.isascii() else 100].strip(".-") or "tree"


def light_files(summary: Summary) -> dict[str, bytes]:
    """No report and no chains: `fastdate.load(folder).write(...)` makes the rest."""
    store, made = io.BytesIO(), date.today()
    write_store(summary, made, store)
    texts = result_files(summary, made, light=True)
    files = {name: "".join(text).encode(errors="replace") for name, text in texts}
    return {STORE: store.getvalue()} | files


def write_tree(folder: Path, name: str, files: dict[str, bytes]) -> None:
    """summary.json is the last file: with it, the tree is done."""
    own = folder / TREE_FOLDERS / name
    with one_message(folder):
        own.mkdir(parents=True, exist_ok=True)
        remove_result(own)
        for file_name, data in files.items():
            with replacing(own / file_name) as file:
                file.write(data)


def read_tree(folder: Path, name: str) -> Summary | None:
    with suppress(InputError):
        return read_store(folder / TREE_FOLDERS / name)[0]
    return None


def write_table(folder: Path, text: str) -> None:
    with one_message(folder), replacing(folder / TABLE) as file:
        file.write(text.encode(errors="replace"))


def remove_batch(folder: Path) -> None:
    """Only what fastdate wrote: the user's own files may be under trees/ too."""
    with one_message(folder):
        for store in list((folder / TREE_FOLDERS).glob(f"*/{STORE}")):
            remove_result(store.parent)
            with suppress(OSError):
                store.parent.rmdir()
                (folder / TREE_FOLDERS).rmdir()
        with suppress(FileNotFoundError):
            if (folder / TABLE).read_bytes().startswith(b"tree\tstatus\t"):
                (folder / TABLE).unlink()
