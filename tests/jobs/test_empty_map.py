import re

import pytest

from ogm.cli import main

POSED = "pose_x,pose_y,yaw_deg"
LASER = "FLASER 3 2 3 2 0 0 0 0 0 0 1 host 1\n"
RADAR = f"x,y,rcs,doppler_compensated,{POSED}\n" + "".join(f"9,{y},-5,4,0,0,0\n" for y in range(3))
ROOF = f"x,y,z,{POSED}\n" + "".join(f"{x},1,6,0,0,0\n" for x in range(3, 9))


@pytest.mark.filterwarnings("default::ogm.core.errors.OgmWarning")
@pytest.mark.parametrize(
    ("content", "flags", "cause", "remedy"),
    [
        (LASER, "--range-max 0.5", "Every reading is 0.5 m or more.*--range-max", "--range-max 9"),
        (LASER, "--max-range 0.5", "beyond --max-range 0.5", "--max-range 9"),
        (LASER.replace("2 3 2", "0 nan 0"), "", "NaN, zero", None),
        (RADAR, "--set max_speed=0.8", "faster than max_speed, 0.8.*--set max_speed=null", "--set max_speed=null"),
        (RADAR, "--set max_speed=null --set min_rcs=0", "weaker than min_rcs", "--set min_rcs=null"),
        (ROOF, "--set ground=1", "obstacle's height.*--set ground=null", "--set ground=null"),
    ],
    ids=range(6),
)
def test_an_empty_map_says_what_emptied_it_and_the_remedy_works(tmp_path, capsys, content, flags, cause, remedy):
    (tmp_path / "a").write_text(content)
    command = ["map", str(tmp_path / "a"), "-o", str(tmp_path / "m.pgm"), *flags.split()]
    main(command)
    assert re.search(f"the map (is empty|has no obstacle).*{cause}", " ".join(capsys.readouterr().err.split()))
    if remedy:
        assert main(command + remedy.split()) == 0
        assert b"\0" in (tmp_path / "m.pgm").read_bytes() and "the map" not in capsys.readouterr().err
