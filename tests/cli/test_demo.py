from PIL import Image


def test_the_demo_draws_and_the_learned_model_wins(ogm):
    code, out, _ = ogm("demo")
    means = {
        line.split()[0]: float(line.split()[-1]) for line in out.splitlines() if line.startswith(("Tuned", "Learned"))
    }
    assert code == 0
    assert means["Learned"] > means["Tuned"] > 0.35
    assert min(Image.open("ogm-demo.png").size) > 500
