from PIL import Image


def test_the_demo_draws_and_the_learned_model_wins(ogm):
    code, out, _ = ogm("demo")
    rows = {line.split()[0]: line.split()[-6:] for line in out.splitlines() if line.startswith(("default", "pretr"))}
    (*_, f_default, _, iou_default), (_, erased, _, f, free, iou) = (map(float, row) for row in rows.values())
    assert code == 0
    assert f > f_default > 0.6
    assert (iou > iou_default, erased < 0.1, free > 0.85) == (True, True, True)
    assert min(Image.open("ogm-demo.png").size) > 500
