import re

from gnuradio.risce.cli.console import progress_bar


def test_a_log_gets_whole_lines_and_no_bar(capsys):
    with progress_bar(2, 5, "patterns") as progress:
        progress.set_postfix_str("-50.0 dB", refresh=False)
        progress.update(3)
    assert re.fullmatch(
        r"risce: 2/5 patterns after \d\d:\d\d\nrisce: 5/5 patterns after \d\d:\d\d, -50.0 dB\n",
        capsys.readouterr().err,
    )
