import pytest

from shared_files import EXCERPTS, shared


@pytest.mark.parametrize("excerpt", sorted(EXCERPTS.glob("*.jsonl")), ids=lambda path: path.stem)
def test_an_excerpt_holds_only_lines_of_its_reference_file(excerpt):
    whole = shared(f"reference/{excerpt.name}").read_text(encoding="utf-8").splitlines()
    assert set() < set(excerpt.read_text(encoding="utf-8").splitlines()) <= set(whole)
