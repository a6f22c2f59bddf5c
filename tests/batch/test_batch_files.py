"""Which files a run takes, and where their results go."""

import os
from pathlib import Path

import numpy as np
import pytest

from tvcli import read_image
from tvcli.batch.executors import capacity
from tvcli.batch.jobs import Batch, Job, Variant
from tvcli.batch.outputs import Naming
from tvcli.batch.plan import plan
from tvcli.errors import SettingError
from tvcli.reports.writing import Reports


def touch(*names):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).touch()


def planned(*inputs, command="deblur", output=None, extension=None, **options):
    naming = Naming.of(command, inputs, output, extension, None)
    return plan(Batch(command, []), inputs, naming, reports=Reports([], command, []), **options)[0]


def outputs(*inputs, **options):
    return {str(job.source): str(job.output) for job in planned(*inputs, **options)}


@pytest.mark.parametrize(
    ("inputs", "options", "expected"),
    [
        (["d/a.png"], {}, ["d/a.restored.png"]),
        (["d/a.png", "./d/a.png"], {"command": "degrade"}, ["d/a.degraded.png"]),
        (["d/a.png"], {"output": "x.tif"}, ["x.tif"]),
        (["d/a.png"], {"output": "x", "extension": "TIF"}, ["x.tif"]),
        (["d/a.png"], {"output": "new/"}, ["new/a.png"]),
        (["d/a.png"], {"output": "d/sub"}, ["d/sub/a.png"]),
        (["d/a.png"], {"output": "x.png", "variants": [Variant("adm"), Variant("ftvd")]}, ["x.adm.png", "x.ftvd.png"]),
        (["d/a.png", "d/sub/c.gif"], {"output": "new"}, ["new/a.png", "new/c.png"]),
        (["d"], {"output": "new"}, ["new/a.png", "new/b.JPG"]),
        (["d"], {"output": "new", "recursive": True}, ["new/a.png", "new/b.JPG", "new/sub/c.png"]),
        (["d/**/*"], {"output": "new", "extension": "tif"}, ["new/a.tif", "new/b.tif", "new/sub/c.tif"]),
        (["d/*.png"], {"output": "new"}, ["new/a.png"]),
        (["[1] x/*.png"], {"output": "new"}, ["new/[e].png"]),
        (["[1] x/[e].png"], {}, ["[1] x/[e].restored.png"]),
    ],
)
def test_names_of_outputs(workdir, inputs, options, expected):
    touch("d/a.png", "d/b.JPG", "d/sub/c.gif", "[1] x/[e].png")
    assert [str(job.output) for job in planned(*inputs, **options)] == expected


def test_a_folder_passes_over_what_is_not_an_input(workdir):
    touch("d/a.png", "d/a.restored.png", "d/b.degraded.png", "d/b.degraded.png.tvrestore.json", "d/._a.png")
    touch("d/notes.txt", "d/.cache/c.png", "d/out/a.png", "d/truth/a.png")
    os.symlink(".", "d/loop")
    options = {"recursive": True, "output": "d/out", "reference": Path("d/truth")}
    assert list(outputs("d", **options)) == ["d/a.png", "d/b.degraded.png"]
    assert list(outputs("d", command="degrade")) == ["d/a.png"]
    assert list(outputs("d/a.restored.png")) == ["d/a.restored.png"]
    assert list(outputs("d/a.png", "d/a.restored.png", "d/b.degraded.png.tvrestore.json")) == ["d/a.png"]


def test_inputs_that_would_share_an_output_are_refused(workdir):
    touch("x/a.png", "y/a.png", "x/a.tif")
    with pytest.raises(SettingError, match=r"x/a\.png and y/a\.png"):
        planned("x/a.png", "y/a.png", output="out")
    with pytest.raises(SettingError, match=r"x/a\.png and x/a\.tif"):
        planned("x", extension="png")


def test_references_are_paired_by_name(workdir):
    touch("in/a.png", "in/b.degraded.png", "in/sub/a.png", "in/lone.png", "in/two.png")
    touch("truth/a.png", "truth/a.tif", "truth/b.tif", "truth/sub/a.jpg", "truth/two.jpg", "truth/two.tif")
    jobs = {str(job.source): job for job in planned("in", recursive=True, reference=Path("truth"))}
    paired = {name: str(job.reference) for name, job in jobs.items() if job.reference}
    assert paired == {"in/a.png": "truth/a.png", "in/b.degraded.png": "truth/b.tif", "in/sub/a.png": "truth/sub/a.jpg"}
    assert "no reference named lone.png" in jobs["in/lone.png"].notices[0]
    assert "could both" in jobs["in/two.png"].notices[0]


def test_odd_names_and_a_bad_file_in_one_run(cli, photo):
    names = ["-dash.png", "[b]old [1].png", os.fsdecode(b"caf\xe9.png"), "two words.png", "写真.png"]
    pixels = [photo(name, shift=shift) for shift, name in enumerate(names)]
    Path("bad.png").write_text("no")
    done = cli("degrade", "-o", "out", "--jobs", 2, "--json", "--", "bad.png", *names, status=1)
    assert [(line["input"], line["status"]) for line in done.lines] == [("bad.png", "failed")] + [
        (name, "done") for name in names
    ]
    assert all(np.array_equal(read_image(Path("out", name)), own) for name, own in zip(names, pixels, strict=True))
    assert done.stderr.endswith("5 done, 1 failed:\n  bad.png\n")


def test_a_folder_goes_by_content_where_a_name_says_nothing(cli, photo):
    photo("d/IM0001")
    touch("d/a.exr", "d/b.exr")
    assert "2 files of other kinds: .exr" in cli("degrade", "d", "-o", "out").stderr
    assert os.listdir("out") == ["IM0001.png"]


def test_compare_takes_two_folders_and_fails_a_file_with_no_partner(cli, photo):
    photo("truth/a.png")
    photo("results/a.restored.tif")
    photo("results/b.png")
    paired, lone = cli("compare", "truth", "results", "--json", status=1).lines
    assert (paired["reference"], paired["metrics"]["relative_error"]) == ("truth/a.png", 0)
    assert "no reference" in lone["error"]


def test_the_number_of_workers_is_bounded_by_cores_and_memory(workdir, monkeypatch):
    for name, side in (("small.pgm", 10), ("large.pgm", 20_000)):
        with open(name, "wb") as file:
            file.write(f"P5 {side} {side} 255\n".encode())
            file.truncate(side * side + 30)
    monkeypatch.setattr(capacity, "usable_cores", lambda: 8)
    monkeypatch.setattr(capacity, "free_memory", lambda: 4 << 30)
    small, large = (Job(Batch("denoise", []), Path(name)) for name in ("small.pgm", "large.pgm"))
    assert capacity.workers_for([small] * 20) == 8
    assert 1 <= capacity.workers_for([large] * 20) <= 2
