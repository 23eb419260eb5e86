"""Numbers after their labels."""

import pytest

import pyomo_trfd as trfd


def read(text, labels="lift"):
    return trfd.Labelled(labels)(".", text).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "lift = 9\nlift=-1.5",
        "Computing lift\n LIFT ......... -0.15D+01",
        "lift [N / m2] : -1.5 +/- 0.1",
        "lift (at 3 m/s) = −1.5N",
        "The lift is -1.5.",
        "lift                =  -1.500000e+00 at=  7.000000e-03",
        '{"lift": -1.5, "drag": 2}',
        "lift,-1.5,N",
        "lift;-1,5",
        "| lift | -1.5 |",
        "lift =\n\n   -1.5000\n",
        "lift-0.15E+01-0.25E+01",
        "lift = -1.5\nuplift = 2 lift2 = 3 lift_max = 4 lift/drag = 5 drag/lift = 6 in lift.dat",
        "lift = -1.5\r\nLift = 2",
        "lift = -1.5\nlift(f) = 0.71\nlift(r) = -0.09",
        "lift = -1.5\nlift[2] = 3\nlift{x}: 3\nlift' = 4\nlift 2 = 5\nlift-2 = 6\nlift^2 = 7",
        "lift = -1.5\nr: 2*lift=3\nq: a+lift=3\np: abs(lift)=1.5\nlift*drag = 3",
        "lift = 9\nlift [-] = -1.5",
        "Computing lift\nlift(N) = 9\nlift(N) = -1.5",
        "lift (iteration 1) = 9\nlift (iteration 2) = -1.5",
        "lift = 9\nlift (final) = -1.5",
        "lift [-1.5]",
        "{'lift': -1.5}",
        "Mach = 0.120   lift =   -0.150 e 1     Ncrit = 7.000",
        "lift = -0.15E 01",
        "lift = -1.5 e2 = 3",
        "lift -1.5 d1 3 e 0.85",
        "lift: PP(V(load))=-1.5 FROM 0 TO 0.02",
        "lift: V(a,b) =-1.5 at 0.02",
        "lift: 2*pout/pin=-1.5",
        "lift: MAX(v(lift))=-1.5 FROM 0 TO 1",
        "lift: force=-1.5",
        "lift: -1.5 drag=2",
        "lift: -1.5,drag=2",
    ],
)
def test_what_is_clear_is_read(text):
    assert read(text) == [-1.5]


def test_labels_are_text_and_the_longest_counts():
    text = "drag = 1\ninduced  drag = 2\nv(out) = 3\nCm = 4 CM = 5 a.b* = 6 aab = 7"
    assert read(text, ["a.b*", "CM", "Cm", "V(out)", "induced drag", "drag"]) == [6, 5, 4, 3, 2, 1]


@pytest.mark.parametrize(
    "line",
    [
        "lift = failed after 12 steps",
        "lift =\n12 steps",
        "lift = , drag = 2",
        "lift,,2",
        "drag lift\n1 2",
        *(f"lift = {value}" for value in ["4.7k", "1,234", "1.5e", "1.5e-", "1/2", "12:30"]),
        *(f"lift = {value}" for value in ["1+2j", "1.0e+00,2.0e+00", "1.2.3", "1.5-", "(1.5)"]),
        *(f"lift = {value}" for value in ["0x1p3", "1_000", "1.0-2.0", "2x10^3"]),
        "lift = 1 234.5",
        "lift,1,5",
        *(f"lift{rest}" for rest in [" 1.5 e 6", " = 1 e 6", " = 1.5 D +3", " = 1.5 10^3"]),
        *(f"lift{rest}" for rest in [" (rear) = 2", "(m) = 2", ": v(out)=2.5 AT 0.01"]),
        *(f"lift: {rest}" for rest in ["error=3", "x=1 y=2", "failed, drag=2"]),
    ],
)
def test_an_earlier_or_partial_number_is_never_taken(line):
    with pytest.raises(ValueError, match=r"in standard output, line 2 .*'lift'"):
        read(f"lift = 1\n{line}")


def test_a_missing_label_is_named():
    with pytest.raises(ValueError, match="'drag' does not occur"):
        read("lift = 1", ["lift", "drag"])


@pytest.mark.parametrize(
    "text",
    ["Cl(f) = 1\nCl(r) = 2", "Cl [K] = 1\nCl [C] = 2", "Cl[2] = 3", "Cl[2]: 3", "Cl 2 = 3"],
)
def test_a_sibling_is_not_taken_for_the_label(text):
    with pytest.raises(ValueError, match=r"line \d has .*the label"):
        read(text, "Cl")


@pytest.mark.parametrize(
    "other",
    ["Cl-2 9.5", "Cl.1 9.5", "Cl:002 9.5", "Max Cl = 9", "Cl / Cd = 9", "Cm Cl / Cd Cl  = 9 (> 1)"],
)
def test_a_longer_name_or_a_formula_is_another_quantity(other):
    assert read(f"Cl  0.62\n{other}\n", "Cl") == [0.62]
    assert read(f"Cl  0.5\nafter 5 min Cl = 0.6\n{other}\n", "Cl") == [0.6]


def test_siblings_are_read_by_their_full_names():
    text = "Cl = 0.62\nCl(f) = 0.71\nCl (rear) = -0.09\nCl[2] = 3\nt: v(a)=1 AT 0.2"
    labels = ["Cl(f)", "Cl (rear)", "Cl[2]", "Cl =", "t: v(a)=1 AT"]
    assert read(text, labels) == [0.71, -0.09, 3, 0.62, 0.2]


def test_only_what_follows_the_text_is_read():
    reader = trfd.Labelled("lift", after="Final")
    assert reader(".", "Final\nlift = 1\nFinal lift = 2\nlift = 3").tolist() == [3]
    with pytest.raises(ValueError, match="after line 2, the label 'lift' does not occur"):
        reader(".", "lift = 1\nFinal\ndrag = 2")


def test_a_label_before_an_index_and_a_bracketed_pair():
    text = "ANA_KEFF   (idx, [1:   2]) = [  1.01200E+00 0.00110 ];\n"
    text += "IMP_KEFF   (idx, [1:   2]) = [  1.00950E+00 0.00070 ];\n"
    assert trfd.Labelled("IMP_KEFF")(".", text).tolist() == [1.0095]
