import pepaqn

MIXED = """station cpu; station disk; fcfs disk;
    Request = (cpu, 12).Stop + (cpu, 8).Reading; Reading = (disk, 5).Request;
    Idle = (start, 0.1).Computing; Computing = (cpu, 4).Idle;
    open((arrive, 1).Request) || Idle[3]"""


def test_each_class_has_its_distribution():
    model = pepaqn.parse(MIXED)
    page = pepaqn.report(model)
    closed = model.passage("start", "cpu", tag="Idle")
    assert f"From leaving Idle until coming back: mean {closed.mean:.4g}" in page
    assert f"95% within {closed.quantiles[0.95]:.4g}" in page
    jobs = model.evaluate("mean(#Request + #Reading)")
    assert f"From arrival to departure: mean {jobs:.4g}" in page
    assert "first come, first served for disk in Reading" in page


def test_a_class_that_is_too_costly_is_named():
    page = pepaqn.report(pepaqn.parse(MIXED, limits=pepaqn.Limits(states=20)))
    assert "Response time of" not in page
    assert "<code>pepaqn passage</code> goes further" in page
