"""Where a command may write, so that nothing is replaced unasked."""

from pathlib import Path

from v2g_env._support.files import PathLike

JOURNAL = "journal.jsonl"


def sweep_folder(out: PathLike | None, command: str, resume: bool, force: bool) -> Path:
    """The folder for a sweep's results: the one given if it may be written to, or a new one under ``runs``.

    A folder that holds nothing but a journal is an unfinished sweep, which goes on without being asked.
    """
    if resume and force:
        raise ValueError("give --resume or --force, not both")
    if out is None:
        if resume:
            raise ValueError("--resume needs the sweep's folder; add --out")
        number = 1
        while Path(f"runs/{command}-{number}").exists():
            number += 1
        return Path(f"runs/{command}-{number}")
    folder = Path(out)
    if folder.is_file():
        raise ValueError(f"{folder} is a file; --out names a folder")
    names = {path.name for path in folder.iterdir() if not path.name.startswith(".")} if folder.exists() else set()
    if force:
        (folder / JOURNAL).unlink(missing_ok=True)
    elif names - {JOURNAL} and not (resume and JOURNAL in names):
        raise ValueError(f"{folder} is not empty; go on with --resume, replace it with --force, or choose another")
    return folder


def new_file(path: PathLike, force: bool) -> Path:
    """A path that may be written to."""
    file = Path(path)
    if file.is_dir():
        raise ValueError(f"{file} is a folder; name a file")
    if file.exists() and not force:
        raise ValueError(f"{file} exists; replace it with --force, or choose another")
    return file


def check_scenario_target(out: Path, force: bool) -> None:
    """Refuse a path that days may not be saved to."""
    from v2g_env.days.scenario_files import scenario_suffix

    scenario_suffix(new_file(out, force))
