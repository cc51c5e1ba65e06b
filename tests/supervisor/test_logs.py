from grouser.supervisor.runs.logs import summarise


def test_a_summary_leaves_out_an_empty_text_but_keeps_a_zero():
    entry = {"t": 1.0, "actor": "r1/rescue", "event": "rescue", "partner": "", "tries": 0}
    assert summarise(entry) == ("r1/rescue", "rescue (tries: 0)")
