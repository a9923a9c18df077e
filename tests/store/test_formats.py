import os
from dataclasses import replace
from pathlib import Path

import pytest

from steering.store import codec
from steering.store.checkpoint import CHECKPOINT, CheckpointFile
from steering.store.errors import FormatError, NewerFormat
from steering.store.statefile import StateFile
from tests.store import examples

KINDS = ["PLAN", "CONDITIONS", "FEEDBACK", "RECORD", "HEALTH", "LWW_MAP", "REPORT", "QUERY_COUNTS"]


@pytest.mark.parametrize("kind", KINDS)
def test_what_is_written_reads_back_the_same(kind):
    form, value = getattr(codec, kind), getattr(examples, kind)
    assert form.decode(form.encode(value), kind) == value


@pytest.mark.parametrize(
    ("kind", "version"), [(kind, v) for kind in KINDS for v in getattr(codec, kind).readers]
)
def test_every_released_format_still_opens(kind, version):
    sample = Path(__file__).parent / "samples" / f"{kind.lower()}.{version}"
    value = getattr(examples, kind)
    if kind == "PLAN" and version < 3:
        value = replace(value, fleet=examples.OLD_FLEET)
    assert getattr(codec, kind).decode(sample.read_bytes(), kind) == value


def test_a_checkpoint_holds_all_that_it_was_given(tmp_path):
    sample = (Path(__file__).parent / "samples" / "checkpoint.3").read_bytes()
    assert CHECKPOINT.decode(sample, "") == examples.CHECKPOINT
    file = CheckpointFile(tmp_path)
    file.save(examples.CHECKPOINT, {})
    assert (file.file.confirm(60), CheckpointFile(tmp_path).load()) == (None, examples.CHECKPOINT)


@pytest.mark.parametrize("version", [1, 2])
def test_all_five_files_of_a_release_become_one_checkpoint(tmp_path, version):
    samples = {"plan": version, "conditions": version, "feedback": 1, "health": 1, "lww_map": 1}
    for kind, form in samples.items():
        sample = (Path(__file__).parent / "samples" / f"{kind}.{form}").read_bytes()
        (tmp_path / f"controller.{kind.replace('lww_map', 'ledger')}").write_bytes(sample)
    file = CheckpointFile(tmp_path)
    file.save(file.load(), {})
    assert (file.file.confirm(60), len(list(tmp_path.iterdir()))) == (None, 1)
    entries, health, edition = CheckpointFile(tmp_path).load()
    assert (entries, health) == (examples.LWW_MAP, examples.HEALTH)
    assert edition.plan == replace(examples.PLAN, fleet=examples.OLD_FLEET)
    assert edition.conditions == examples.CHECKPOINT.edition.conditions


def test_old_files_stay_until_a_checkpoint_has_their_drains(tmp_path):
    (tmp_path / "controller.ledger").write_bytes(codec.LWW_MAP.encode(examples.LWW_MAP))
    (obstacle := tmp_path / "controller.checkpoint").mkdir()
    file = CheckpointFile(tmp_path)
    file.save(loaded := file.load(), {})
    assert "cannot save" in file.file.confirm(60)
    assert CheckpointFile(tmp_path).load().entries == examples.LWW_MAP
    obstacle.rmdir()
    file.save(loaded, {})
    assert (file.file.confirm(60), list(tmp_path.iterdir())) == (None, [obstacle])
    assert CheckpointFile(tmp_path).load().entries == examples.LWW_MAP


def test_no_cut_or_flipped_bit_yields_another_plan():
    whole = codec.PLAN.encode(examples.PLAN)
    for at in range(len(whole)):
        with pytest.raises(FormatError):
            codec.PLAN.decode(whole[:at], "plan")
        try:
            plan = codec.PLAN.decode(whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :], "plan")
        except FormatError:
            continue
        assert plan == examples.PLAN


def test_a_newer_format_is_refused_by_name():
    with pytest.raises(NewerFormat, match="has format 99"):
        codec.PLAN.decode(b"steering 99\nanything", "plan")


@pytest.mark.parametrize(("content", "said"), [(b"\0\0", "is damaged"), (b"steering 99\n", "has format 99")])
def test_a_refused_file_is_named_in_the_log_and_kept_aside(tmp_path, caplog, content, said):
    (tmp_path / "node.plan").write_bytes(content)
    assert StateFile(tmp_path / "node.plan", codec.PLAN).load() is None
    assert f"node.plan {said}" in caplog.text
    assert (tmp_path / "node.plan.refused").read_bytes() == content


def test_a_folder_that_cannot_be_written_is_logged_once(tmp_path, caplog):
    (tmp_path / "state").write_text("a file in the folder's place")
    file = StateFile(tmp_path / "state" / "node.plan", codec.PLAN)
    for _ in range(2):
        file.save(bytes)
        assert "cannot save" in file.confirm(60) == file.trouble
    assert caplog.text.count("cannot save") == 1


def test_only_old_drafts_are_swept_away(tmp_path):
    for name in (".node.plan.old", ".node.plan.new"):
        (tmp_path / name).touch()
    os.utime(tmp_path / ".node.plan.old", (0, 0))
    StateFile(tmp_path / "node.plan", codec.PLAN).load()
    assert [path.name for path in tmp_path.iterdir()] == [".node.plan.new"]
