"""What `fastdate date` does."""

from pathlib import Path

from fastdate._cli.console_summary import print_remarks, print_summary
from fastdate._cli.display import progress_display
from fastdate._errors import InputError, Remarks
from fastdate._jit import on_compile
from fastdate._options import Options
from fastdate._pipeline.execute import finish, start
from fastdate._pipeline.prepare import prepare
from fastdate._progress import Progress
from fastdate._read.trees import read_trees
from fastdate._write.folder import claim, default_folder, write_result


def date_trees(
    sources: list[str], options: Options, out: Path | None, force: bool, quiet: bool
) -> None:
    remarks = Remarks()
    with claim(out or default_folder(sources[0]), force, inputs=sources) as folder:
        with progress_display(quiet) as watcher, on_compile(lambda: watcher(Progress("compiling"))):
            watcher(Progress("reading"))
            trees = [tree for source in sources for tree in read_trees(source, remarks)]
            if len(trees) > 1:
                raise InputError(f"There are {len(trees):,} trees. Date them one at a time.")
            job = prepare(trees[0], sources[0], options, remarks)
            summary = finish(job, start(job), watcher)
            watcher(Progress("writing"))
            write_result(summary, folder)
        print_remarks([] if quiet else summary.notes, summary.warnings)
        print_summary(summary, folder)
