import pytest

from ogm.core.errors import RecordingError
from ogm.io import describe, read_scans

LINE = "FLASER 1 2 0 0 0 0 0 0 0 host 0\n"


@pytest.mark.parametrize("function", [read_scans, describe])
@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (None, {}, "no such file"),
        ("", {}, "is empty"),
        ("Dear reader", {}, "not a recording.*carmen, .*kitti"),
        (LINE, {"format": "las"}, "no format 'las'.*carmen"),
        (LINE, {"frame": "map"}, "frame does not apply to the carmen format"),
        (LINE + "x" * (1 << 21), {}, "line 2: is over"),
    ],
    ids=range(6),
)
def test_what_cannot_be_read_is_named(tmp_path, function, content, options, message):
    if content is not None:
        (tmp_path / "a").write_text(content)
    with pytest.raises(RecordingError, match=message):
        function(tmp_path / "a", **options)


def test_content_beats_the_name_and_format_beats_both(tmp_path):
    (tmp_path / "a.bin").write_text(LINE)
    assert read_scans(str(tmp_path / "a.bin"))[0].sensor == "front"
    assert read_scans(tmp_path / "a.bin", format="clouds", floats_per_point=4)[0].sensor == "lidar"
