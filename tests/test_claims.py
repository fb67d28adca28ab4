"""How a claim's checks become its verdict."""

from bio2if.study.paper.claims import count_local_minima
from bio2if.study.paper.findings import ClaimLimit, Finding
from bio2if.study.pipeline.settings import load_config


def test_verdicts():
    verdicts = [
        Finding("", "", "", checks).verdict
        for checks in ([True, True], [True, False], [False, True])
    ]
    assert verdicts == ["reproduced", "partly", "not reproduced"]
    assert count_local_minima([[9, 9, 9, 9, 9], [9, 1, 5, 2, 9], [9, 9, 9, 9, 0]]) == 1


def test_near_misses_and_untestable_claims():
    def finding(*checks):
        return Finding("", "", "", list(checks))

    near, far = ClaimLimit("error", 5.6, 5, " %"), ClaimLimit("error", 9, 5, " %")
    assert finding(True, near).near_miss == "error 5.6 %, against 5 %"
    assert (finding(near, far).verdict, finding(near, far).near_miss) == (
        "not reproduced",
        str(near),
    )
    assert finding(True, near, far).near_miss == finding(True, False).near_miss == ""
    assert finding().verdict == "not testable"
    assert load_config().borrowed == ["cs_gA200_three"]
