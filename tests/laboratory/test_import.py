import pickle
from pathlib import Path

import numpy as np
import pytest
from gnuradio import risce
from laboratory_files import touchstone, word_of

HZ = np.array([5.50e9, 5.51e9, 5.52e9])
S21 = np.array([0.01j, -0.1, 0.03 - 0.04j])
SIGNS = np.array([[1, -1, 1, 1, -1, -1], [-1, -1, 1, -1, 1, 1], [1, 1, 1, -1, -1, 1]])
BITS = (SIGNS < 0).astype(int)
LEFT, OFF = "0x" + "ff00" * 16, "0x" + "0" * 64
OUT = ("--out", "c.npz")


def lines(rows, delimiter=","):
    return "\n".join(delimiter.join(map(str, row)) for row in rows) + "\n"


def write(name, text):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())


@pytest.fixture
def imported(command):
    def run(*arguments):
        status, out, err = command("import", *arguments, *OUT)
        assert (status, err) == (0, [])
        return risce.load_capture("c.npz"), "\n".join(out)

    return run


@pytest.fixture
def refused(command):
    def run(*arguments):
        status, out, (line,) = command("import", *arguments, *OUT)
        assert (status, out, Path("c.npz").exists()) == (1, [], False)
        return line

    return run


def one_sweep(name, text):
    write(name, text)
    write("p.txt", "1 -1\n")
    return name, "--patterns", "p.txt", "--ris-shape", 2, 1


def three_sweeps(patterns, names=("s1", "s2", "s10")):
    for n, name in enumerate(names, 1):
        write(f"sweeps/{name}.s2p", touchstone(HZ, n * S21))
    write("p.csv", patterns)
    return "sweeps", "--patterns", "p.csv", "--ris-shape", 3, 2


def table(heading, *columns, delimiter=","):
    return heading + "\n" + lines(np.transpose(columns), delimiter)


DB, DEG = 20 * np.log10(np.abs(S21)), np.angle(S21, deg=True)
PLAIN = touchstone(HZ, S21)
PNA = table(
    "!CSV A.01.01\n\nBEGIN CH1_DATA\nFreq(Hz),S11(DB),S11(DEG),S21(DB),S21(DEG)",
    *(HZ, DEG, DB, DB, DEG),
)
SWEEPS = {
    "ri.s2p": PLAIN,
    "db.S2P": touchstone(HZ, S21, "# ghz s db r 75"),
    "ma.s2p": touchstone(HZ, S21, "# MHZ S MA R 50").replace("# ", "#"),
    "defaults.s2p": touchstone(HZ, S21, "#"),
    "any-order.s2p": touchstone(HZ, S21, "# R 50 RI S kHz"),
    "falling.s2p": touchstone(HZ[::-1], S21[::-1]),
    "utf16.s2p": PLAIN.replace("\n", "\r\n").encode("utf-16"),
    "latin.s2p": ("! Gamma 25°C\n! Port impedance\n" + PLAIN).encode("latin-1"),
    "commas.s2p": PLAIN.replace(".", ","),
    "noise.s2p": PLAIN + "5.5e9 1 0.5 10 0.2\n",
    "renamed.txt": PLAIN,
    "one-port.s1p": table("# Hz S RI", HZ, S21.real, S21.imag, delimiter=" "),
    "version2.ts": table(
        "[Version] 2.0\n# Hz S DB\n[Number of Ports] 2\n[Two-Port Data Order] 12_21\n"
        "[Number of Frequencies] 3\n[Reference] 50\n50\n[Network Data]",
        *(HZ, DEG, DEG, DEG, DB, DB, DEG, DB, DB),
        delimiter=" ",
    )
    + "[End]",
    "three-port.s3p": "# Hz S RI\n"
    + "".join(
        f"{f} 1 1 2 2 3 3\n{s.real} {s.imag} 5 5 6 6\n7 7 8 8 9 9\n"
        for f, s in zip(HZ, S21, strict=True)
    ),
    "pna.csv": PNA + "END\n",
    "pna-excel.csv": "sep=;\n" + (PNA + "END,,,,\n").replace(",", ";").replace(".", ","),
    "zva.dat": table(
        "% Date\n% freq[Hz];re:Trc1_S21;im:Trc1_S21;", HZ, S21.real, S21.imag, delimiter=";"
    ),
    "units.csv": table(
        "Run 5\nPhase,Frequency,Mag\nrad,MHz,", np.angle(S21), HZ / 1e6, np.abs(S21)
    ),
    "ratios.csv": table("Hz,S21(DB),A/R1(DB),A/R1(DEG),S21(DEG)", HZ, DB, DEG, DB, DEG),
    "named-once.csv": table('"f (GHz)","S21 (dB)","Phase (°)"', HZ / 1e9, DB, DEG),
}


@pytest.mark.parametrize("name", SWEEPS)
def test_a_sweep_is_read_however_it_was_saved(imported, name):
    capture, said = imported(*one_sweep(name, SWEEPS[name]))
    np.testing.assert_allclose(capture.y[0, 0, 0], S21, atol=1e-10)
    assert (capture.plan.geometry.carrier_hz + capture.plan.tone_hz).tolist() == HZ.tolist()
    assert "1 pattern, 3 tones from 5.5 to 5.52 GHz" in said and "at -23.8 dB" in said


@pytest.mark.parametrize("heading", ["Freq(Hz),S21(DB)", "Frequency,Power [dBm]", ""])
def test_a_sweep_without_phase_gives_powers(imported, heading):
    capture, _ = imported(*one_sweep("a.csv", table(heading, HZ, DB)))
    assert not capture.has_phase
    np.testing.assert_allclose(capture.y[0, 0, 0], np.abs(S21))


def test_the_parameter_and_both_ends_of_the_band_are_taken(imported):
    given = one_sweep("a.s2p", touchstone(HZ, S21, "# GHz S RI"))
    capture, _ = imported(*given, "--parameter", "s12", "--band-hz", 5.51e9, 5.52e9)
    np.testing.assert_allclose(capture.y[0, 0, 0], 0.3j * S21[1:])


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.s2p", PLAIN[:-12], "line 5"),
        ("a.s2p", PLAIN.replace("-0.2", "oops", 1), "line 3: 'oops'"),
        ("a.s2p", PLAIN.replace("-0.1 ", "nan ", 1), "NaN"),
        ("a.s2p", PLAIN + PLAIN.partition("50\n")[2], "comes back to a frequency"),
        ("a.s2p", PLAIN.replace("Hz", "GHz"), "unit"),
        ("a.s2p", PLAIN.replace(" S ", " Z "), "Z-parameters"),
        ("a.s2p", PLAIN.replace("#", "!"), "line of options"),
        ("a.s1p", PLAIN, "needs 3 numbers"),
        ("a.s99999p", PLAIN, "limit"),
        ("a.s2p", touchstone(HZ, 0 * S21), "every reading is zero"),
        ("a.ts", SWEEPS["version2.ts"].replace("ies] 3", "ies] 4"), "declares 4"),
        ("a.csv", PNA, "cut short"),
        ("a.csv", PNA.replace("S21", "S43") + "END", "has no S21, but S11, S43"),
        ("a.csv", PNA.replace("-40.0,90.0\n", "#N/A,90.0\n") + "END", "line 5: '#N/A'"),
        ("a.csv", (PNA + "END\n") * 2, "2 channels"),
        ("a.csv", table("", HZ, DB, DEG), "does not say what its columns hold"),
        ("a.csv", table("f,S21 dB", HZ / 1e9, DB), "GHz or MHz"),
        ("a.csv", table("Hz,dB,phase", HZ, DB, np.angle(S21)), "degrees or radians"),
        ("a.csv", "", "no data"),
        ("a.csv", "1\n" * 2**18, "past the limit"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_spoilt_sweep_is_refused_with_the_cause(refused, name, text, cause):
    line = refused(*one_sweep(name, text))
    assert cause in line and (name in line or "zero" in cause)


def test_a_pickle_is_not_run(refused):
    class Touch:
        def __reduce__(self):
            return Path.touch, (Path("touched"),)

    refused(*one_sweep("a.s2p", pickle.dumps(Touch(), protocol=0)))
    assert not Path("touched").exists()


def test_sizes_are_checked_before_any_sweep_is_read(refused):
    given = three_sweeps(lines(SIGNS))
    write("sweeps/s1.s2p", "spoilt")
    with Path("sweeps/s10.s2p").open("ab") as file:
        file.truncate(2**24 + 1)
    assert "s10.s2p: is larger than the limit" in refused(*given)


def test_sweeps_come_in_natural_order_and_the_rest_of_a_folder_is_named(imported):
    given = three_sweeps(lines(SIGNS))
    write("sweeps/notes.txt", "it rained")
    shuffled = ("sweeps/s10.s2p", "sweeps/s2.s2p", "sweeps/s1.s2p", *given[1:])
    for arguments in (shuffled, given):
        capture, said = imported(*arguments)
        np.testing.assert_allclose(capture.y[:, 0, 0], np.outer([1, 2, 3], S21))
    assert "notes.txt" in said


def test_counts_and_tones_that_differ_are_named(refused):
    given = three_sweeps(lines([*SIGNS, SIGNS[0]]), ("s1", "s2", "s4"))
    assert "4 patterns, but there are 3 sweeps, and the numbers skip from s2" in refused(*given)
    write("sweeps/s3.s2p", touchstone(HZ[:2], S21[:2]))
    assert "s3.s2p: has 2 tones from 5.5 to 5.51 GHz, but s1.s2p has 3" in refused(*given)
    write("sweeps/s3.s2p", touchstone(HZ + 1e6, S21))
    assert "s3.s2p: has tone 1 at 5501000000 Hz" in refused(*given)
    assert "none from 5.5 to 5.6 Hz" in refused(*given, "--band-hz", 5.5, 5.6)


STATES = np.array([0.9, -0.7 + 0.1j])
PATTERN_FILES = {
    "signs": (lines(SIGNS, " "), ()),
    "bits": (lines(BITS), ()),
    "from one": (lines(BITS + 1, "\t"), ()),
    "digits": (lines(BITS, ""), ()),
    "lists": ("\n".join(map(str, SIGNS.tolist())), ()),
    "decimal commas": (lines(1.0 * SIGNS, ";").replace(".", ","), ()),
    "numpy": (lines(SIGNS + 0j), ()),
    "matlab": (lines([[f"{x}.0000 + 0.0000i" for x in row] for row in SIGNS], "  "), ()),
    "pandas": (",0,1,2,3,4,5\n" + lines([n, *row] for n, row in enumerate(BITS)), ()),
    "named": (lines([[f"s{[1, 2, 10][n]}.s2p", *SIGNS[n]] for n in (2, 0, 1)]), ()),
    "degrees": (lines(180 * BITS), ("--pattern-values", "degrees")),
    "grids in element order": (lines(SIGNS.reshape(9, 2)), ()),
    "grids from the front": ("\n".join(lines(row.reshape(3, 2).T) for row in SIGNS), ()),
    "each element of groups": (lines(SIGNS.repeat(2, axis=1)), ("--ris-group", 1, 2)),
}


@pytest.mark.parametrize("name", PATTERN_FILES)
def test_patterns_are_read_however_they_were_written(imported, name):
    text, options = PATTERN_FILES[name]
    plan = imported(*three_sweeps(text), *options)[0].plan
    assert (plan.ris.tolist(), plan.ris_states.tolist()) == (SIGNS.tolist(), [1, -1])


@pytest.mark.parametrize("text", [lines(BITS), lines(STATES[BITS]).replace("j", "i")])
def test_given_states_count_in_their_order(imported, text):
    plan = imported(*three_sweeps(text), "--ris-states", "0.9", "-0.7+0.1i")[0].plan
    assert (plan.ris.tolist(), plan.ris_states.tolist()) == (STATES[BITS].tolist(), [*STATES])


def test_state_numbers_need_the_states(imported, refused):
    numbers = np.arange(18).reshape(3, 6) % 4
    given = three_sweeps(lines(numbers))
    assert "could be state numbers or phases" in refused(*given)
    np.testing.assert_allclose(imported(*given, "--ris-bits", 2)[0].plan.ris, 1j**numbers)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (lines(SIGNS.T), ("--ris-shape", 6, 1), "give a line to each pattern"),
        (lines(SIGNS[:, :5]), (), "6 numbers for --ris-shape 3 2"),
        (lines(SIGNS).replace(",-1\n", "\n", 1), (), "line 1 has 5 cells"),
        (lines(SIGNS).replace("1", "#REF!", 1), (), "line 1: '#REF!'"),
        (lines(SIGNS).replace("-1", "(1)"), (), "line 1: '(1)'"),
        (lines(SIGNS).replace("1", "x", 1), (), "line 1: 'x'"),
        (lines(SIGNS.reshape(9, 2)[:6]), ("--ris-shape", 2, 2), "--grid-rows"),
        (lines(BITS), ("--ris-states", 1, 0), "--pattern-values"),
        (lines(SIGNS), ("--ris-states", 0.9, -0.7), "none of the states"),
        (lines([n, *row] for n, row in zip((3, 2, 4), SIGNS, strict=True)), (), "out of order"),
        (lines(SIGNS), ("--ris-pitch-m", 20, 13), "not millimetres"),
        (f"{OFF}\n{LEFT}\n{OFF[:-1]}", ("--ris-shape", 2, 2), "line 3: the word has 63 digits"),
        (f"{OFF}\n{LEFT}\n{OFF}", ("--ris-shape", 1, 16), "line 2: the word switches elements"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_patterns_that_could_be_misread_are_refused(refused, text, options, cause):
    assert cause in refused(*three_sweeps(text), *options)


LOGS = {
    "plain": f"-61.5,{LEFT}\n-70.25,{OFF}\n",
    "spreadsheet": f"\ufeffsep=;\r\nPattern;Power [dBm]\r\n{LEFT};-61,5\r\n{OFF};-70,25\r\n;\r\n",
    "quoted": f'"-61,5",{LEFT[2:]}\n"-70,25",{OFF[2:]}',
    "as sent": f"# the board's own commands\n!{LEFT} −61.5 dBm\n!{OFF} −70.25 dBm  # all off",
    "stamped": f"Time,Word,T (°C),RSSI\n2 May 10:00,{LEFT},21,-61.5\n2 May 10:01,{OFF},22,-70.25",
    "at a frequency": f"f (GHz),P,word\n-,-,-\n5.5,-61.5,{LEFT}\n5.5,-70.25,{OFF}",
    "remarks": f"dBm,word,remark\n-61.5,{LEFT},door open\n-70.25,{OFF}",
    "watts": f"Power\tWord\nW\n{10**-9.15}\t{LEFT}\n{10**-10.025}\t{OFF}",
    "numbers": lines([[-61.5, *[1] * 128, *[0] * 128], [-70.25, *[0] * 256]]),
}


@pytest.mark.parametrize("name", LOGS)
def test_a_log_is_read_however_it_was_saved(imported, name):
    write("log.csv", LOGS[name])
    capture, said = imported("log.csv", "--ris-shape", 16, 16)
    assert not capture.has_phase
    np.testing.assert_allclose(20 * np.log10(capture.y.real.ravel()), [-61.5, -70.25])
    assert capture.plan.ris.tolist() == [[-1] * 128 + [1] * 128, [1] * 256]
    assert "2 patterns, 1 tone" in said and "-64.0 dBm" in said


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"-61,5,{LEFT}\n-70,25,{OFF}", "could be in columns 1, 2"),
        (f"overload,{LEFT}\n-70,{OFF}\n-71,{OFF}", "line 1: 'overload'"),
        (f"-61,{LEFT}\n,{OFF}\n-71,{OFF}", "line 2: ''"),
        (f"-61,{LEFT}\n-70,0\n-71,{OFF}", "line 2: '0' is not a hexadecimal word"),
        (f"-61,{LEFT}\n-70,{OFF}\nstopped by the user", "line 3"),
        (f"-61.5;{LEFT}\n-70,250;{OFF}", "line 2: -70,250 could be read two ways"),
        (f"GHz,dBm,word\n5.5,-61,{OFF}\n5.6,-70,{OFF}", "several frequencies in column 1"),
        (f"7e-7,{LEFT}\n9e-8,{OFF}", "dBm or linear"),
        (f"{LEFT}\n{OFF}", "no powers"),
        (PLAIN, "needs --patterns"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_no_line_of_a_log_is_skipped_or_guessed_at(refused, text, cause):
    write("log.csv", text)
    assert cause in refused("log.csv", "--ris-shape", 16, 16)


def test_a_floor_and_a_repeated_pattern_are_kept_and_named(imported):
    write("log.csv", lines([(-100, LEFT), (-60, OFF), (-100, LEFT), (-62, OFF)]))
    capture, said = imported("log.csv", "--ris-shape", 2, 1)
    assert capture.plan.ris.tolist() == [[-1, 1], [1, 1]] * 2
    assert "repeated patterns: 2" in said and "2 readings lie at a floor of -100.0 dBm" in said


@pytest.mark.parametrize(
    ("text", "options", "levels"),
    [
        ("-60\n-61\n-62", (), [[-60], [-61], [-62]]),
        ("n,a,b\n1,-60,-70\n2,-61,-71\n3,-62,-72", ("--column", "B"), [[-70], [-71], [-72]]),
        (
            "n,5.6e9,5.5e9\n1,-60,-70\n2,-61,-71\n3,-62,-72",
            (),
            [[-70, -60], [-71, -61], [-72, -62]],
        ),
    ],
)
def test_a_table_of_powers_goes_with_a_pattern_file(imported, text, options, levels):
    write("powers.csv", text)
    capture, _ = imported("powers.csv", *three_sweeps(lines(SIGNS))[1:], *options)
    np.testing.assert_allclose(20 * np.log10(capture.y.real[:, 0, 0]), levels)


def test_no_damage_to_a_file_gives_more_than_one_line(command):
    rng, marks = np.random.default_rng(0), [*'\n\t ,;."#![]-e0', "1e999", "-inf", "END", "0x"]
    log = ("a.csv", "--ris-shape", 2, 1)
    samples = [(one_sweep(name, ""), text) for name, text in SWEEPS.items()]
    samples += [(log, text) for text in LOGS.values()]
    sweeps = three_sweeps("")
    samples += [((*sweeps, *options), text) for text, options in PATTERN_FILES.values()]
    for given, text in [(given, text) for given, text in samples if isinstance(text, str)] * 2:
        for _ in range(rng.integers(1, 4)):
            start = rng.integers(len(text))
            text = text[:start] + rng.choice(marks) + text[start + rng.choice([0, 1, 30]) :]
        write("p.csv" if given[0] == "sweeps" else given[0], text)
        status, _, err = command("import", *given, *OUT)
        assert (status, len(err)) in ((0, 0), (1, 1)), text


def test_the_board_has_its_first_element_at_the_top_left(imported):
    pattern = np.random.default_rng(0).choice([1, -1], 256)
    write("log.csv", f"-60 {word_of(pattern)}")
    plan = imported("log.csv", "--board", "open-source-ris")[0].plan
    assert (plan.ris[0].tolist(), plan.geometry.carrier_hz) == (pattern.tolist(), 5.53e9)
    np.testing.assert_allclose(plan.geometry.ris_positions_m[0], [0, -0.15, 0.0975])
    write("log.csv", f"-60 {LEFT}")
    plan = imported("log.csv", "--board", "open-source-ris", "--ris-group", 8, 16)[0].plan
    np.testing.assert_allclose(plan.geometry.ris_positions_m, [[0, -0.08, 0], [0, 0.08, 0]])


def test_an_import_replaces_an_import_but_no_other_measurement(imported, command):
    given = three_sweeps(lines(SIGNS))
    imported(*given)
    risce.save_capture("c.npz", imported(*given)[0])
    assert "holds a measurement" in command("import", *given, *OUT)[2][0]


@pytest.fixture
def shared(root):
    folder = root.parent / "shared" / "data"
    if not (folder / "laboratory-formats").is_dir():
        pytest.skip("the samples in ../shared/data are absent")
    return folder


def test_the_samples_of_public_layouts_are_read_rightly(imported, shared):
    folder = shared / "laboratory-formats"
    for name in ("powers.csv", "powers-spreadsheet.csv"):
        capture, _ = imported(folder / name, "--ris-shape", 2, 1)
        np.testing.assert_allclose(20 * np.log10(capture.y.real.ravel()), [-61.5, -70.25])
        assert capture.plan.ris.tolist() == [[-1, 1], [1, 1]]
    capture, _ = imported(folder / "analyser.csv", *one_sweep("a", "")[1:], "--parameter", "S43")
    np.testing.assert_allclose(capture.y.ravel(), [0.01j, -0.1], atol=1e-12)


def test_a_column_of_the_chambers_table_is_read_by_its_heading(imported, refused, shared):
    write("p.csv", lines(np.arange(1891 * 4).reshape(-1, 4) % 8))
    given = shared / "surface-powers/powers_dbm.csv", "--patterns", "p.csv", "--ris-bits", 3
    assert "--column" in refused(*given, "--ris-shape", 2, 2)
    capture, _ = imported(*given, "--ris-shape", 2, 2, "--column", "θᵣ=0")
    np.testing.assert_allclose(20 * np.log10(capture.y.real[:2].ravel()), [-76.35, -76.66])
